//! Writes the man pages and shell completions, for packages.

use std::path::PathBuf;

use clap::{Args, Command};
use clap_complete::Shell;
use hoplab_experiment::{Failure, Result};

#[derive(Args)]
pub(crate) struct Options {
    /// Such as /usr/share.
    share: PathBuf,
}

pub(crate) fn run(options: &Options, programs: [Command; 4]) -> Result {
    let folder = |name: &str| {
        let folder = options.share.join(name);
        std::fs::create_dir_all(&folder).map(|()| folder.clone()).map_err(Failure::at(&folder))
    };
    for mut program in programs {
        let (name, pages) = (program.get_name().to_owned(), folder("man/man1")?);
        clap_mangen::generate_to(program.clone(), &pages).map_err(Failure::at(&pages))?;
        for (shell, place) in [
            (Shell::Bash, "bash-completion/completions"),
            (Shell::Zsh, "zsh/vendor-completions"),
            (Shell::Fish, "fish/vendor_completions.d"),
        ] {
            let place = folder(place)?;
            clap_complete::generate_to(shell, &mut program, &name, &place)
                .map_err(Failure::at(&place))?;
        }
    }
    Ok(())
}
