"""What any program needs: messages, options, folders, workers and progress."""
