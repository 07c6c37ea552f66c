//! The command line.

mod decode;
mod demo;
mod explain;
mod init;
mod load;
mod logging;
mod radio;
mod serve;
mod store;
mod token;

use std::{
    error::Error,
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use muster::config::Config;
use tracing::level_filters::LevelFilter;

use logging::LogFormat;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// An error that reaches the top is only printed, so it needs no type.
type Result<T, E = Box<dyn Error>> = std::result::Result<T, E>;

const EXAMPLES: &str = "\
Examples:
  muster demo --live                  a moving scene, with the console's address
  muster serve                        a lab system with four users
  muster client ben@a.example         one of them, at a prompt
  muster init                         a configuration of your own
  muster serve --config muster.toml";

/// A SIP application server for 3GPP mission-critical ad hoc groups.
#[derive(Debug, Parser)]
#[command(version, after_help = EXAMPLES)]
struct Arguments {
    /// What to log to standard error: off, error, warn, info or debug [default: info for serve]
    #[arg(long, global = true, env = "MUSTER_LOG", value_name = "LEVEL")]
    log: Option<LevelFilter>,
    /// How to write the log
    #[arg(
        long,
        global = true,
        env = "MUSTER_LOG_FORMAT",
        value_name = "FORMAT",
        value_enum,
        default_value_t
    )]
    log_format: LogFormat,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Show a message and a call by criteria across two systems, and check every outcome
    #[command(after_help = "Examples:\n  muster demo\n  muster demo --live")]
    Demo {
        /// Instead keep a scene moving until Ctrl-C, to watch in the web console
        #[arg(long)]
        live: bool,
    },
    /// Write a commented configuration to start from
    Init(init::Arguments),
    /// Run the server until SIGTERM or Ctrl-C; SIGHUP reloads its configuration, SIGUSR1 drains it
    #[command(
        after_help = "Examples:\n  muster serve\n  muster serve --config muster.toml --log debug"
    )]
    Serve {
        /// The configuration; without one, a lab system with sample users on 127.0.0.1:5060
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
    },
    /// Check a configuration without starting anything
    #[command(after_help = "Examples:\n  muster check --config muster.toml")]
    Check {
        /// The configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Explain a SIP message, or an MCData or XML body
    Decode(decode::Arguments),
    /// Ask a running server who matches criteria, or why a user was or was not in a group
    Explain(Box<explain::Arguments>),
    /// Be a user: send messages, make and take calls, at a prompt or from a script
    Client(Box<radio::Arguments>),
    /// Print an access token for a lab, and make the key and the JWKS that it needs
    Token(token::Arguments),
    /// Offer a server messages, calls and location reports at set rates, and count what arrives
    Load(Box<load::Arguments>),
    /// Work on a store while no server uses it
    #[command(
        subcommand,
        after_help = "Examples:\n  muster store copy muster-a.example.db --config muster.toml"
    )]
    Store(store::Command),
    /// Print completions for a shell
    #[command(
        after_help = "Examples:\n  muster completions bash > ~/.local/share/bash-completion/completions/muster\n  muster completions fish > ~/.config/fish/completions/muster.fish"
    )]
    Completions {
        /// The shell
        shell: Shell,
    },
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let log_format = arguments.log_format;
    match run(arguments) {
        Ok(status) => status,
        Err(error) => {
            log_format.report(&*error);
            ExitCode::FAILURE
        }
    }
}

fn run(Arguments { log, log_format, command }: Arguments) -> Result<ExitCode> {
    let usual = match command {
        Command::Demo { .. } | Command::Client(_) | Command::Load(_) => LevelFilter::OFF,
        _ => LevelFilter::INFO,
    };
    log_format.start(log.unwrap_or(usual));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match command {
        Command::Demo { live: false } => runtime.block_on(demo::run(io::stdout()))?,
        Command::Demo { live: true } => {
            runtime
                .block_on(async { demo::live::run(io::stdout(), serve::stop_signal()?).await })?;
        }
        Command::Init(arguments) => init::run(arguments)?,
        Command::Serve { config } => runtime.block_on(serve::run(config))?,
        Command::Completions { shell } => {
            // The generator panics if it cannot write, as into a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "muster", &mut script);
            io::stdout().write_all(&script)?;
        }
        Command::Check { config: path } => {
            writeln!(io::stdout(), "{}: {}", path.display(), Config::load(&path)?)?;
        }
        Command::Decode(arguments) => return decode::run(arguments),
        Command::Store(command) => store::run(command)?,
        Command::Token(arguments) => token::run(&arguments)?,
        Command::Explain(arguments) => runtime.block_on(explain::run(*arguments))?,
        Command::Client(arguments) => return Ok(runtime.block_on(radio::run(*arguments))),
        Command::Load(arguments) => return runtime.block_on(load::run(*arguments)),
    }
    Ok(ExitCode::SUCCESS)
}

/// A reader who has gone is no failure: the exit status still tells the outcome.
fn ignore_broken_pipe(written: io::Result<()>) -> Result<()> {
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
