"""The controller process: acquisition, recorder, live metrics, jobs and the socket."""
