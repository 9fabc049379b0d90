"""Drawing, with matplotlib and folium. Neither is imported until a picture is asked for."""
