//! The fuzz target that runs [`muster_fuzz::multipart`].
#![cfg_attr(fuzzing, no_main)]

muster_fuzz::target!(multipart);
