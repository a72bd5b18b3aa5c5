"""Ways to look at a map: a web page of a finished run, and Rerun during one."""
