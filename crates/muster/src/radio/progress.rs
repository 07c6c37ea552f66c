//! One progress bar for all the files that are on their way.

use std::{
    io,
    sync::mpsc::{self, Receiver, Sender},
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle, TermLike};

const TEMPLATE: &str = "[{bar:20}] {bytes}/{total_bytes}";

#[derive(Debug)]
pub(super) struct Progress {
    pub(super) bar: ProgressBar,
    drawn: Receiver<String>,
}

/// Takes the place of the terminal where that belongs to the prompt.
#[derive(Debug)]
struct Capture(Sender<String>);

impl Progress {
    /// Unless it is `captured`, it is drawn on standard error if that is a terminal.
    pub(super) fn new(captured: bool) -> Self {
        let (sender, drawn) = mpsc::channel();
        let target = match captured {
            true => ProgressDrawTarget::term_like(Box::new(Capture(sender))),
            false => ProgressDrawTarget::stderr(),
        };
        let style =
            ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar =
            ProgressBar::with_draw_target(None, target).with_style(style.progress_chars("=> "));
        Self { bar, drawn }
    }

    /// Draws the bar, and returns it if it is captured.
    pub(super) fn draw(&self, bytes: u64, total: u64) -> String {
        self.bar.set_length(total);
        self.bar.set_position(bytes);
        self.bar.force_draw();
        self.drawn.try_iter().filter(|text| !text.trim().is_empty()).last().unwrap_or_default()
    }
}

impl TermLike for Capture {
    fn width(&self) -> u16 {
        80
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.0.send(text.into()).map_err(io::Error::other)
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.write_str(text)
    }

    fn move_cursor_up(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_down(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_right(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn move_cursor_left(&self, _: usize) -> io::Result<()> {
        Ok(())
    }

    fn clear_line(&self) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}
