format_version: 1
extends: sioux_falls
name: sioux_falls_scarce
description: Sioux Falls with local load burning fuel, as equation (33) says. Routing and foresight matter more.
local_load_burns_fuel: true
