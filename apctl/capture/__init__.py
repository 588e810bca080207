"""Where frames come from: files, pipes and monitor interfaces."""
