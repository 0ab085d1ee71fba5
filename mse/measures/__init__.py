"""What can be measured in a replicate, and how replicates are summed up."""
