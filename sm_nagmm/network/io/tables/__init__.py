"""Turn a table into links: edge lists, nominations and square matrices."""
