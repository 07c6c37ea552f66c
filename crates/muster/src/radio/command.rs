//! The commands, and how a line is read.

use std::{fmt::Write, ops::RangeInclusive, path::PathBuf, str::FromStr, time::Duration};

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum, error::ErrorKind};
use muster_bodies::{Alias, DispositionRequest, GroupId, IdError, McId};
use muster_client::{Addressees, Options};
use muster_media::client::Codec;

use super::{
    Failure, Result,
    report::{Condition, Kind},
};

#[derive(Debug, Parser)]
#[command(no_binary_name = true, name = "", bin_name = "", help_template = "{all-args}")]
pub(super) struct Line {
    /// The session to act on [default: the latest that fits]
    #[arg(short, long, global = true, value_name = "NUMBER")]
    pub(super) session: Option<u64>,
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Report where you are, now and then as often as the server asks
    #[command(allow_negative_numbers = true)]
    Locate {
        /// Degrees north
        #[arg(value_parser = degrees(-90.0..=90.0))]
        latitude: f64,
        /// Degrees east
        #[arg(value_parser = degrees(-180.0..=180.0))]
        longitude: f64,
        /// The serving cell
        #[arg(long)]
        cell: Option<String>,
    },
    /// Ask where another user is
    Where {
        #[arg(value_parser = identity::<McId>)]
        user: McId,
    },
    /// Send a short message
    #[command(allow_negative_numbers = true)]
    Send {
        /// Criteria, or IDs joined by commas
        #[arg(value_parser = addressees)]
        to: Addressees,
        #[arg(required = true)]
        text: Vec<String>,
        /// Send it over MSRP, as one above the server's limit must be
        #[arg(long)]
        large: bool,
        #[command(flatten)]
        confirm: Confirm,
        #[command(flatten)]
        manner: Manner,
    },
    /// Send a file
    SendFile {
        /// Criteria, or IDs joined by commas
        #[arg(value_parser = addressees)]
        to: Addressees,
        file: PathBuf,
        /// Its media type [default: application/octet-stream]
        #[arg(long = "type", value_name = "TYPE")]
        media_type: Option<String>,
        /// The receivers take it without being asked
        #[arg(long)]
        mandatory: bool,
        #[command(flatten)]
        confirm: Confirm,
        #[command(flatten)]
        manner: Manner,
    },
    /// Start a session for short messages
    Open {
        /// Criteria, or IDs joined by commas
        #[arg(value_parser = addressees)]
        to: Addressees,
        #[command(flatten)]
        manner: Manner,
    },
    /// Send a short message in such a session
    #[command(allow_negative_numbers = true)]
    Say {
        #[arg(required = true)]
        text: Vec<String>,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// Start a call, and wait for its answer
    Call {
        /// Criteria, or IDs joined by commas
        #[arg(value_parser = addressees, required_unless_present = "alert")]
        to: Option<Addressees>,
        /// Call the users of the latest alert instead
        #[arg(long, conflicts_with = "to")]
        alert: bool,
        /// The codec, which a file must have to be played
        #[arg(long, default_value = "amr-wb")]
        codec: CodecName,
        /// Only you may talk
        #[arg(long)]
        broadcast: bool,
        #[command(flatten)]
        manner: Manner,
    },
    /// Accept an invitation
    Answer,
    /// Decline an invitation
    Decline,
    /// Invite more users
    Add {
        #[arg(required = true, value_delimiter = ',', value_parser = identity::<McId>)]
        users: Vec<McId>,
    },
    /// Take users out of the group
    Remove {
        #[arg(required = true, value_delimiter = ',', value_parser = identity::<McId>)]
        users: Vec<McId>,
    },
    /// Give the group new criteria
    Criteria { criteria: String },
    /// Follow who is in the group
    Watch {
        /// The ID of a call that you have no session of
        #[arg(value_parser = identity::<GroupId>, conflicts_with = "session")]
        group: Option<GroupId>,
    },
    /// End every watch
    Unwatch,
    /// Leave the group
    Leave,
    /// Join a group again that you left or declined
    Rejoin,
    /// End the group for everyone
    Release,
    /// List your sessions
    Sessions,
    /// Take the floor, play an AMR-WB or G.711 WAV file, and release the floor
    Play {
        file: PathBuf,
        /// The floor priority to ask for
        #[arg(long)]
        priority: Option<u8>,
    },
    /// Write what you hear to a new file, until the session ends
    Record {
        #[arg(required_unless_present = "stop")]
        file: Option<PathBuf>,
        /// End the recording now
        #[arg(long, conflicts_with = "file")]
        stop: bool,
    },
    /// Hold exactly these functional aliases; none gives up all
    Aliases {
        #[arg(value_delimiter = ',', value_parser = identity::<Alias>)]
        aliases: Vec<Alias>,
        /// Take them from those who hold them
        #[arg(long)]
        take_over: bool,
    },
    /// Raise an emergency alert for those who meet the criteria
    Alert { criteria: String },
    /// Cancel an emergency alert
    CancelAlert {
        /// Its group [default: that of the latest alert]
        #[arg(value_parser = identity::<GroupId>)]
        group: Option<GroupId>,
    },
    /// Wait for an event, unless it has come and no wait has taken it
    Wait {
        event: Kind,
        /// FIELD=TEXT for a field that is that text, FIELD~TEXT for one that contains it
        conditions: Vec<Condition>,
        /// How long [default: the client's --timeout]
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
        timeout: Option<Duration>,
    },
    /// Only print events for a time, such as 500ms or 2h
    Sleep {
        #[arg(value_parser = humantime::parse_duration)]
        time: Duration,
    },
    /// Leave every group, unregister and exit
    #[command(alias = "exit")]
    Quit,
    /// Any way of asking for help, with the answer.
    #[command(skip)]
    Explain(String),
}

// What else a message or call may say.
#[derive(Debug, Args)]
pub(super) struct Manner {
    /// The IDs are functional aliases
    #[arg(long)]
    to_aliases: bool,
    /// Act under this functional alias of yours
    #[arg(long = "as", value_name = "ALIAS", value_parser = identity::<Alias>)]
    alias: Option<Alias>,
    /// Propose this ID for the group
    #[arg(long, value_name = "ID", value_parser = identity::<GroupId>)]
    group: Option<GroupId>,
    /// It is an emergency
    #[arg(long)]
    emergency: bool,
    /// There is imminent peril
    #[arg(long, conflicts_with = "emergency")]
    imminent_peril: bool,
}

#[derive(Debug, Args)]
pub(super) struct Confirm {
    /// Ask each recipient to tell when it has arrived
    #[arg(long)]
    confirm: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum CodecName {
    AmrWb,
    Pcmu,
    Pcma,
}

impl Line {
    /// Reads words as a shell does. `None` for an empty line or a comment.
    pub(super) fn parse(line: &str) -> Result<Option<Self>> {
        if line.trim_start().chars().next().is_none_or(|first| first == '#') {
            return Ok(None);
        }
        // Hidden from the splitter, which would cut "gate #4" short.
        let words = shlex::split(&line.replace('#', "\0"))
            .ok_or_else(|| Failure::Usage("a quotation mark is not closed".into()))?;
        match Self::try_parse_from(words.iter().map(|word| word.replace('\0', "#"))) {
            Ok(line) => Ok(Some(line)),
            Err(help) if help.kind() == ErrorKind::DisplayHelp => {
                Ok(Some(Self { session: None, command: Command::Explain(help.to_string()) }))
            }
            Err(error) => {
                let text = error.to_string();
                let cause = text.trim_start_matches("error: ").split("\n\nUsage").next();
                let cause = cause.unwrap_or_default().split("\n\nFor more").next();
                let words = Vec::from_iter(cause.unwrap_or_default().split_whitespace());
                Err(Failure::Usage(words.join(" ").replace("subcommand", "command")))
            }
        }
    }

    /// One line for each command.
    pub(super) fn overview() -> String {
        let mut text = String::from("Commands (`muster client USER -c 'help COMMAND'` says more):");
        for command in Self::command().get_subcommands() {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            // Writing to a string cannot fail.
            let _ = write!(text, "\n  {:14}{about}", command.get_name());
        }
        text
    }
}

impl Manner {
    pub(super) fn apply(self, to: Addressees, options: Options) -> Result<(Addressees, Options)> {
        let Self { to_aliases, alias, group, emergency, imminent_peril } = self;
        let to = match (to, to_aliases) {
            (to, false) => to,
            (Addressees::List(ids), true) => {
                Addressees::Aliases(ids.into_iter().map(Alias::from).collect())
            }
            (_, true) => return Err(Failure::Usage("--to-aliases needs a list of IDs".into())),
        };
        Ok((to, Options { alias, group, emergency, imminent_peril, ..options }))
    }
}

impl From<Confirm> for Options {
    fn from(Confirm { confirm }: Confirm) -> Self {
        let disposition = confirm.then_some(DispositionRequest::Delivery);
        Self { disposition, completion_report: confirm, ..Self::default() }
    }
}

impl From<CodecName> for Codec {
    fn from(name: CodecName) -> Self {
        match name {
            CodecName::AmrWb => Self::amr_wb(),
            CodecName::Pcmu => Self::pcmu(),
            CodecName::Pcma => {
                Self { payload_type: 8, encoding: "PCMA/8000".into(), parameters: None }
            }
        }
    }
}

/// An identity whose `sip:` may be left out.
pub(crate) fn identity<T: FromStr<Err = IdError>>(text: &str) -> Result<T, IdError> {
    match text.parse() {
        Err(IdError::Scheme) => format!("sip:{}", text.trim()).parse(),
        parsed => parsed,
    }
}

/// Criteria have an `@` only after a `=`.
fn addressees(text: &str) -> Result<Addressees, IdError> {
    let start = text.split('=').next().unwrap_or_default();
    match start.contains('@') || start.starts_with("tel:") {
        true => text.split(',').map(identity).collect::<Result<_, _>>().map(Addressees::List),
        false => Ok(Addressees::Criteria(text.into())),
    }
}

fn degrees(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let degrees = text.parse().ok().filter(|degrees| range.contains(degrees));
        degrees
            .ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn command(line: &str) -> Command {
        Line::parse(line).unwrap().unwrap().command
    }

    #[test]
    fn the_grammar_is_consistent() {
        Line::command().debug_assert();
    }

    #[test]
    fn only_a_whole_line_is_a_comment() {
        assert!(Line::parse("  # it's a comment").unwrap().is_none());
        assert!(Line::parse(" \t").unwrap().is_none());
        let Command::Send { text, .. } = command(r#"send medics gate #4 "it's  -5" -5"#) else {
            panic!("not a send");
        };
        assert_eq!(text, ["gate", "#4", "it's  -5", "-5"]);
    }

    #[test]
    fn identities_are_told_from_criteria() {
        let ids = ["sip:ben@a.example", "tel:+4912", "sip:eve@b.example"];
        let list = Addressees::List(ids.map(|id| id.parse().unwrap()).into());
        assert_eq!(addressees("ben@a.example,tel:+4912, sip:eve@b.example"), Ok(list));
        for criteria in ["harbour-medics", "alias=sip:driver.*@rail.example,near=800"] {
            assert_eq!(addressees(criteria), Ok(Addressees::Criteria(criteria.into())));
        }
        assert_eq!(addressees("ben@a.example,medics"), Err(IdError::Form));
    }

    #[test]
    fn a_position_must_be_on_the_globe() {
        let south_west = command("locate -33.4 -70.6");
        assert!(matches!(south_west, Command::Locate { latitude: -33.4, longitude: -70.6, .. }));
        for line in ["locate 90.1 0", "locate 0 181", "locate NaN 0"] {
            let failure = Line::parse(line).unwrap_err().to_string();
            assert!(failure.contains("expected a number from"), "{failure}");
        }
    }
}
