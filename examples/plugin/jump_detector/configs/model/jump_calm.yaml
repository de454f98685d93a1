name: jump
floor: 200
