//! `bessgate manuals`, which only the package build runs.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Error};

/// Write the man pages into FOLDER/man, and the shell completions into FOLDER/completions
#[derive(clap::Args)]
pub struct Args {
    folder: PathBuf,
}

pub fn run(args: &Args) -> Result<(), Error> {
    write(&args.folder).map_err(|cause| Error::failed(format_args!("cannot write to {}", args.folder.display()), cause))
}

fn write(folder: &Path) -> io::Result<()> {
    let (man, completions) = (folder.join("man"), folder.join("completions"));
    fs::create_dir_all(&man)?;
    fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(Cli::command(), man)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut Cli::command(), "bessgate", &completions)?;
    }
    Ok(())
}
