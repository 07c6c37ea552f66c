//! Where commands come from and events go: a prompt, or plain standard input and output.

use std::{
    collections::VecDeque,
    future::pending,
    io::{self, IsTerminal, Write},
};

use rustyline_async::{Readline, ReadlineEvent, SharedWriter};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::mpsc,
};

use super::{
    Arguments, Failure, Result,
    progress::Progress,
    report::{Kind, Report, printable},
};

/// How many lines of standard input are read before their turn.
const READ_AHEAD: usize = 64;

pub(super) struct Console {
    json: bool,
    source: Source,
    progress: Option<Progress>,
    hang_up: Signal,
    interrupt: Signal,
    terminate: Signal,
}

pub(super) enum Input {
    Line(String),
    End,
}

enum Source {
    /// The commands were given beforehand.
    None,
    Lines(mpsc::Receiver<io::Result<String>>),
    Prompt(Box<Prompt>),
}

struct Prompt {
    text: String,
    /// The progress bar, which stands before the text.
    bar: String,
    editor: Readline,
    above: SharedWriter,
    /// What was entered while a command ran.
    typed_ahead: VecDeque<Input>,
}

impl Console {
    pub(super) fn open(arguments: &Arguments, reads_input: bool) -> Result<Self> {
        let is_terminal = io::stdin().is_terminal() && io::stdout().is_terminal();
        let open = || {
            let source = match reads_input {
                false => Source::None,
                true if is_terminal && !arguments.json => {
                    let name = arguments.user.as_str().split([':', '@']).nth(1);
                    Source::Prompt(Box::new(Prompt::open(name.unwrap_or_default())?))
                }
                true => Source::Lines(read_lines()?),
            };
            Ok(Self {
                json: arguments.json,
                source,
                progress: None,
                hang_up: signal(SignalKind::hangup())?,
                interrupt: signal(SignalKind::interrupt())?,
                terminate: signal(SignalKind::terminate())?,
            })
        };
        open().map_err(Failure::Console)
    }

    /// The next line if one is wanted; in any case fails on Ctrl-C or a signal. Cancel-safe.
    pub(super) async fn input(&mut self, wants_line: bool) -> Result<Input> {
        let next = async {
            match &mut self.source {
                Source::Prompt(prompt) => prompt.input(wants_line).await,
                Source::Lines(lines) if wants_line => {
                    let line = lines.recv().await.transpose().map_err(Failure::Console)?;
                    Ok(line.map_or(Input::End, Input::Line))
                }
                _ => pending().await,
            }
        };
        tokio::select! {
            biased;
            _ = self.hang_up.recv() => Err(Failure::Signal(1)),
            _ = self.interrupt.recv() => Err(Failure::Signal(2)),
            _ = self.terminate.recv() => Err(Failure::Signal(15)),
            input = next => input,
        }
    }

    /// Someone who types may try again; a script stops at its first failure.
    pub(super) fn forgives(&self, failure: &Failure) -> bool {
        let is_typed = !matches!(self.source, Source::None) && io::stdin().is_terminal();
        is_typed && !matches!(failure, Failure::Console(_) | Failure::Signal(_))
    }

    pub(super) fn print(&mut self, report: &Report) -> Result<()> {
        self.write(&if self.json { report.to_json() } else { report.to_text() })
    }

    /// Shows how many bytes of how many are done, or takes the bar away.
    pub(super) fn show_progress(&mut self, state: Option<(u64, u64)>) -> Result<()> {
        let has_prompt = matches!(self.source, Source::Prompt(_));
        let bar = match state.filter(|_| !self.json) {
            Some((bytes, total)) => {
                self.progress.get_or_insert_with(|| Progress::new(has_prompt)).draw(bytes, total)
                    + " "
            }
            None => {
                self.progress = None;
                String::new()
            }
        };
        let Source::Prompt(prompt) = &mut self.source else { return Ok(()) };
        prompt.bar = bar;
        prompt.redraw().map_err(Failure::Console)
    }

    pub(super) fn explain(&mut self, help: &str) -> Result<()> {
        match self.json {
            true => self.print(&Report::new(Kind::Help).with("text", help)),
            false => self.write(help.trim_end()),
        }
    }

    pub(super) fn complain(&mut self, failure: &Failure) -> Result<()> {
        if let Source::Prompt(_) = self.source {
            return self.write(&format!("error: {}", printable(&failure.to_string())));
        }
        complain(failure, self.json);
        Ok(())
    }

    fn write(&mut self, line: &str) -> Result<()> {
        let plainly = || writeln!(io::stdout(), "{line}");
        let written = match (&mut self.source, &self.progress) {
            (Source::Prompt(prompt), _) => prompt.print(line),
            (_, Some(progress)) => progress.bar.suspend(plainly),
            (_, None) => plainly(),
        };
        written.map_err(Failure::Console)
    }
}

/// Tells of a failure without a prompt. If even that fails, there is nobody left to tell.
pub(super) fn complain(failure: &Failure, json: bool) {
    if json {
        let mut report = Report::new(Kind::Error).with("text", failure.to_string());
        if let Failure::Refused { outcome, .. } = failure {
            report =
                report.with("status", outcome.status).with("warning", outcome.warning_number());
        }
        let _ = writeln!(io::stdout(), "{}", report.to_json());
    }
    let _ = writeln!(io::stderr(), "muster: {}", printable(&failure.to_string()));
}

impl Prompt {
    fn open(name: &str) -> io::Result<Self> {
        writeln!(io::stdout(), "`help` lists the commands. Ctrl-C stops one, and Ctrl-D quits.")?;
        let text = format!("{name}> ");
        let (editor, above) = Readline::new(text.clone()).map_err(io::Error::other)?;
        Ok(Self { text, bar: String::new(), editor, above, typed_ahead: VecDeque::new() })
    }

    async fn input(&mut self, wants_line: bool) -> Result<Input> {
        loop {
            if let Some(input) = self.typed_ahead.pop_front_if(|_| wants_line) {
                return Ok(input);
            }
            let event = self.editor.readline().await;
            match event.map_err(|error| Failure::Console(io::Error::other(error)))? {
                ReadlineEvent::Line(line) => {
                    self.editor.add_history_entry(line.clone());
                    self.typed_ahead.push_back(Input::Line(line));
                }
                ReadlineEvent::Eof => self.typed_ahead.push_back(Input::End),
                ReadlineEvent::Interrupted if wants_line => {}
                ReadlineEvent::Interrupted => {
                    self.typed_ahead.clear();
                    return Err(Failure::Cancelled);
                }
            }
        }
    }

    fn print(&mut self, line: &str) -> io::Result<()> {
        self.above.write_all(format!("{line}\n").as_bytes())?;
        // Flushing erases the prompt.
        self.editor.flush().map_err(io::Error::other)?;
        self.redraw()
    }

    fn redraw(&mut self) -> io::Result<()> {
        self.editor.update_prompt(&format!("{}{}", self.bar, self.text)).map_err(io::Error::other)
    }
}

impl Drop for Prompt {
    fn drop(&mut self) {
        // This erases the prompt, unless the terminal has gone.
        let _ = self.editor.flush();
    }
}

/// A read of standard input cannot be cancelled, so it has a thread that the exit does not await.
fn read_lines() -> io::Result<mpsc::Receiver<io::Result<String>>> {
    let (sender, lines) = mpsc::channel(READ_AHEAD);
    let read = move || io::stdin().lines().all(|line| sender.blocking_send(line).is_ok());
    std::thread::Builder::new().spawn(read)?;
    Ok(lines)
}
