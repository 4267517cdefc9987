"""What a header says of the time, the site and the camera."""
