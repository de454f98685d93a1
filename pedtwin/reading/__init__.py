"""From files as publishers issue them to clean tables: sheets → a layout's table → rows → hours."""
