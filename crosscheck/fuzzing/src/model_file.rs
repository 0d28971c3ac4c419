//! Any bytes as a model file. The runtime skips the weights' checksum under the fuzzer.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| noctule_fuzzing::load_and_run(bytes.to_vec(), bytes.len()));
