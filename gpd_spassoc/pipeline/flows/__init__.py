"""The steps that the methods of `.flows` share."""
