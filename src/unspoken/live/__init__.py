"""Lab Streaming Layer in and out: recording a study, decoding a stream, and replaying one."""
