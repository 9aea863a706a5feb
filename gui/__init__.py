"""The operator's window. It calls what the command line calls, and holds no physics, fitting or safety logic."""
