//! With the `tch` feature, tells the program where LibTorch is, so that it needs no `LD_LIBRARY_PATH`.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if cfg!(feature = "tch") {
        println!("cargo::rerun-if-env-changed=LIBTORCH");
        if let Ok(folder) = std::env::var("LIBTORCH") {
            println!("cargo::rustc-link-arg=-Wl,-rpath,{folder}/lib");
        }
    }
}
