name: sigma
sigmas: 3
