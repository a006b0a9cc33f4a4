"""The files of WPS: the intermediate format, sets of such files, and namelist.wps."""
