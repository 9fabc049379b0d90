"""The methods of `.flows`."""
