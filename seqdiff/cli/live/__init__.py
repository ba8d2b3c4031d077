"""`seqdiff filter` around a `live.run.Run`: its feed, its writers and its terminal view."""
