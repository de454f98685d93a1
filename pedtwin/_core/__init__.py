"""What all other packages use: options, the plugin registry, files, the web and the terminal."""
