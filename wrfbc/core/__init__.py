"""The basic tables and types: fields, quantities, grids, calendars, units and errors."""
