//! How each kind of value stands in a column. These spellings are the stored format: they never change.

use muster_bodies::{Alias, AnswerMode, Disposition, GroupId, Icsi, McId, Service, Uuid};
use muster_directory::{AliasPattern, Right};
use muster_sip::Token;
use muster_system::{Date, Happening, Origin, Publication, Serial};
use serde_json::{Value as Json, json};

use crate::Value;

/// Something that one column holds.
pub(crate) trait Cell: Sized {
    fn write(&self) -> Value;
    fn read(value: &Value) -> Option<Self>;

    fn into_value(self) -> Value {
        self.write()
    }
}

impl Cell for i64 {
    fn write(&self) -> Value {
        Value::Integer(*self)
    }

    fn read(value: &Value) -> Option<Self> {
        if let Value::Integer(number) = value { Some(*number) } else { None }
    }
}

impl Cell for String {
    fn write(&self) -> Value {
        Value::Text(self.clone())
    }

    fn into_value(self) -> Value {
        Value::Text(self)
    }

    fn read(value: &Value) -> Option<Self> {
        if let Value::Text(text) = value { Some(text.clone()) } else { None }
    }
}

impl<T: Cell> Cell for Option<T> {
    fn write(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::write)
    }

    fn read(value: &Value) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::read(value).map(Some) }
    }
}

impl Cell for [u8; 16] {
    fn write(&self) -> Value {
        Value::Blob(self.to_vec())
    }

    fn read(value: &Value) -> Option<Self> {
        if let Value::Blob(bytes) = value { bytes[..].try_into().ok() } else { None }
    }
}

/// Types that are stored as another.
macro_rules! cells {
    ($($kind:ty as $stored:ty: $write:expr, $read:expr;)*) => {$(
        impl Cell for $kind {
            fn write(&self) -> Value {
                let write: fn(&Self) -> $stored = $write;
                write(self).into_value()
            }

            fn read(value: &Value) -> Option<Self> {
                let read: fn($stored) -> Option<Self> = $read;
                read(<$stored>::read(value)?)
            }
        }
    )*};
}

cells! {
    bool as i64: |flag| (*flag).into(), |number| Some(number != 0);
    u8 as i64: |number| (*number).into(), |number| number.try_into().ok();
    Date as i64: |date| date.0, |number| Some(Date(number));
    Serial as i64: |serial| serial.0, |number| Some(Serial(number));
    McId as String: |it| it.as_str().into(), |text| text.parse().ok();
    GroupId as String: |it| it.as_str().into(), |text| text.parse().ok();
    Alias as String: |it| it.as_str().into(), |text| text.parse().ok();
    AliasPattern as String: ToString::to_string, |text| text.parse().ok();
    Uuid as String: ToString::to_string, |text| text.parse().ok();
    Token as String: |it| it.as_str().into(), |text| Token::parse(&text);
    Right as String: |right| right.name().into(), |text| text.parse().ok();
    Icsi as String: |icsi| icsi.urn().into(), |text| Icsi::from_urn(&text);
    Json as String: ToString::to_string, |text| text.parse().ok();
}

/// An enumeration that is stored as a word, which is also its name for people.
pub trait Word {
    /// The word for this case.
    fn word(&self) -> &'static str;
}

/// Enumerations, by a word for each case.
macro_rules! words {
    ($($kind:ident { $($case:ident = $word:literal),* })*) => {$(
        impl Word for $kind {
            fn word(&self) -> &'static str {
                match self { $($kind::$case => $word),* }
            }
        }

        cells! {
            $kind as String: |case| case.word().into(),
            |word| match word.as_str() { $($word => Some($kind::$case),)* _ => None };
        }
    )*};
}

words! {
    Service { Mcptt = "mcptt", Mcdata = "mcdata" }
    AnswerMode { Automatic = "automatic", Manual = "manual" }
    Origin { Own = "own", Relayed = "relayed", Notice = "notice", Session = "session" }
    Disposition {
        Undelivered = "undelivered", Delivered = "delivered", Read = "read",
        DeliveredAndRead = "delivered-and-read", PreventedBySystem = "prevented-by-system",
        FileAccepted = "file-accepted", FileRejected = "file-rejected",
        FileDownloaded = "file-downloaded", FileDeferred = "file-deferred"
    }
    Happening {
        CallStarted = "call-started", CriteriaChanged = "criteria-changed", Invited = "invited",
        Joined = "joined", DidNotJoin = "did-not-join", Left = "left", Removed = "removed",
        CallEnded = "call-ended", AlertRaised = "alert-raised", Alerted = "alerted",
        NoLongerAlerted = "no-longer-alerted", AlertCancelled = "alert-cancelled", Lost = "lost",
        MessageAddressed = "message-addressed", Anchored = "anchored", Full = "full",
        PartnerAsked = "partner-asked", PartnerNotAsked = "partner-not-asked",
        PartnerAnswered = "partner-answered", PartnerFailed = "partner-failed"
    }
}

/// A list is a JSON array, which SQL can take apart.
impl<T: Element> Cell for Vec<T> {
    fn write(&self) -> Value {
        if self.is_empty() { Value::Text("[]".into()) } else { self.to_json().write() }
    }

    fn read(value: &Value) -> Option<Self> {
        Self::from_json(&Json::read(value)?)
    }
}

/// Something that a list holds.
pub(crate) trait Element: Sized {
    fn to_json(&self) -> Json;
    fn from_json(json: &Json) -> Option<Self>;
}

macro_rules! text_elements {
    ($($kind:ty),*) => {$(
        impl Element for $kind {
            fn to_json(&self) -> Json {
                String::read(&self.write()).into()
            }

            fn from_json(json: &Json) -> Option<Self> {
                Self::read(&Value::Text(json.as_str()?.into()))
            }
        }
    )*};
}
text_elements!(String, McId, Alias, AliasPattern, Right, Disposition, Service, AnswerMode);

impl Element for usize {
    fn to_json(&self) -> Json {
        (*self).into()
    }

    fn from_json(json: &Json) -> Option<Self> {
        json.as_u64()?.try_into().ok()
    }
}

impl<T: Element> Element for Vec<T> {
    fn to_json(&self) -> Json {
        self.iter().map(T::to_json).collect()
    }

    fn from_json(json: &Json) -> Option<Self> {
        json.as_array()?.iter().map(T::from_json).collect()
    }
}

impl<A: Element, B: Element> Element for (A, B) {
    fn to_json(&self) -> Json {
        json!([self.0.to_json(), self.1.to_json()])
    }

    fn from_json(json: &Json) -> Option<Self> {
        Some((A::from_json(&json[0])?, B::from_json(&json[1])?))
    }
}

impl Element for Publication {
    fn to_json(&self) -> Json {
        json!({
            "service": self.service.to_json(),
            "impu": self.impu,
            "client_id": self.client_id,
            "etag": self.tag.as_str(),
            "expires_at": self.expires.0,
            "answer": self.answer_mode.map(|mode| mode.to_json()),
        })
    }

    fn from_json(json: &Json) -> Option<Self> {
        Some(Self {
            service: Service::from_json(&json["service"])?,
            impu: json["impu"].as_str()?.into(),
            client_id: json["client_id"].as_str().map(String::from),
            tag: Token::parse(json["etag"].as_str()?)?,
            expires: Date(json["expires_at"].as_i64()?),
            answer_mode: AnswerMode::from_json(&json["answer"]),
        })
    }
}
