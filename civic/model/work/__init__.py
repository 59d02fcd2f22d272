"""What any long-running work needs: cancellation, progress, streaming and lazy loading."""
