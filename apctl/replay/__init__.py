"""What `apctl replay` adds around the pipeline: choosing a BSS, and telling people what happened."""
