"""Who shows where: the scenes' order, cloud, seamlines and compositing."""
