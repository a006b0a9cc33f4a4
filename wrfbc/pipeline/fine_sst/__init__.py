"""The `downscale` job: puts a model's change in SST on a fine observed grid."""
