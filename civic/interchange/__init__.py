"""Files and other formats, in and out. The core never imports this."""
