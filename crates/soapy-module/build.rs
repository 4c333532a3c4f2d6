//! Compiles the C++ shim into the module.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=src/shim.cpp");
    let soapy = pkg_config::Config::new().cargo_metadata(false).probe("SoapySDR")?;
    let objects = cc::Build::new()
        .cpp(true)
        .std("c++14")
        .includes(&soapy.include_paths)
        .file("src/shim.cpp")
        .try_compile_intermediates()?;

    // Only the module gets the shim: a program that links the rlib must not register the driver.
    let objects = objects.iter().map(|object| object.display().to_string());
    let folders = soapy.link_paths.iter().map(|folder| format!("-L{}", folder.display()));
    let is_apple = std::env::var("CARGO_CFG_TARGET_VENDOR")? == "apple";
    let libraries = ["-lSoapySDR", if is_apple { "-lc++" } else { "-lstdc++" }].map(String::from);
    for argument in objects.chain(folders).chain(libraries) {
        println!("cargo::rustc-link-arg-cdylib={argument}");
    }
    Ok(())
}
