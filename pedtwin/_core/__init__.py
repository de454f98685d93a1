"""What every part stands on: options, the registry of plugins, files, the web and the terminal."""
