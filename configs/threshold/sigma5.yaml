name: sigma
sigmas: 5
