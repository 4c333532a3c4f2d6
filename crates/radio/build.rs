//! Compiles the one piece of C++, which keeps a dying driver from ending the process.

fn main() -> Result<(), cc::Error> {
    println!("cargo::rerun-if-changed=src/soapy/guard.cpp");
    cc::Build::new().cpp(true).std("c++14").file("src/soapy/guard.cpp").try_compile("hoplab_guard")
}
