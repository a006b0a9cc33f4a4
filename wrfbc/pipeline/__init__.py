"""The jobs that write files. The main one goes from settings to a plan, a timetable, and the writer."""
