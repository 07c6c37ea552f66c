//! Finds a message's recipients here and in partner systems, and sends it to each of them once.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use muster_bodies::{Alias, GroupId, McId, Service, Warning};
use muster_directory::Right;
use muster_sip::{ClientKey, Method, Outcome, Reply, ServerKey, StatusCode, TimerQueue};
use muster_system::{
    Announcement, Context, Finding, Inquiry, Listed, McRequest, News, PartnerId, Recipients, Route,
    refuse, shutting_down,
};

use crate::{Settings, content};

const SERVICE: Service = Service::Mcdata;

/// The controlling function for standalone short data.
#[derive(Debug)]
pub struct ShortData {
    settings: Settings,
    /// Messages that wait for a partner's list. Any other is forgotten once it is sent.
    waiting: BTreeMap<GroupId, Message>,
    /// Kept to say in the log who did not get a message.
    legs: HashMap<ClientKey, (GroupId, Arc<str>, McId)>,
    timers: TimerQueue<GroupId>,
    inquiries: VecDeque<Inquiry>,
}

#[derive(Debug)]
struct Message {
    group: GroupId,
    call_id: Arc<str>,
    sender: McId,
    announcement: Announcement,
    /// The request, until its first recipient is found.
    unanswered: Option<ServerKey>,
    /// Why nobody has been found so far.
    cause: String,
    partners: BTreeSet<PartnerId>,
    /// Listed users whom a partner may name again as the holders of an alias.
    listed: BTreeSet<McId>,
    sent: usize,
    deadline: Option<Instant>,
}

impl ShortData {
    /// No message is on its way yet.
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            waiting: BTreeMap::new(),
            legs: HashMap::new(),
            timers: TimerQueue::default(),
            inquiries: VecDeque::new(),
        }
    }

    /// Takes a message from one of our users. Local recipients get it at once.
    pub fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        sender: &McId,
    ) -> Result<(), Reply> {
        cx.check_policy(request, sender)?;
        cx.check_right(SERVICE, sender, Right::TransmitData, Warning::NotAuthorisedToTransmit)?;
        content::check_size(request, self.settings.max_payload)?;
        content::check_parts(request)?;
        cx.check_right(SERVICE, sender, Right::Initiate, Warning::NotAuthorisedToInitiate)?;
        let admitted = cx.admit(request, sender)?;
        let recipients = Recipients::read(cx, request, sender)?;
        if self.waiting.len() >= self.settings.max_messages {
            return Err(Reply::new(StatusCode::ServerInternalError)
                .warning("too many messages are waiting for partners")
                .header("Retry-After", 5));
        }
        let questions = recipients.questions();
        let (users, selection) = match recipients {
            Recipients::List { users, .. } => (users, None),
            Recipients::Criteria(selection) => {
                let found = cx
                    .directory
                    .find(cx.now, &selection.query)
                    .into_iter()
                    .filter(|id| id != sender);
                (found.map(|id| Listed { id, alias: None }).collect(), Some(selection))
            }
        };
        let limit = cx.system.service(SERVICE).max_participants;
        if users.len() > limit {
            let cause = format_args!("{} users match and the limit is {limit}", users.len());
            return Err(request.refuse(Warning::TooManyParticipants, cause));
        }

        let group = cx.claim_group_id(request.info.request_uri.as_ref());
        let mut message = Message {
            announcement: admitted.announce(request, &group),
            group: group.clone(),
            call_id: request.incoming.request.call_id().into(),
            sender: sender.clone(),
            unanswered: Some(request.incoming.key),
            cause: String::new(),
            partners: questions.iter().map(|(partner, _)| *partner).collect(),
            listed: BTreeSet::new(),
            sent: 0,
            deadline: None,
        };
        self.send(cx, &mut message, users.iter().map(|user| (&user.id, user.alias.as_ref())));
        let (call_id, recipients, partners) =
            (request.incoming.request.call_id(), message.sent, questions.len());
        tracing::info!(%group, call_id, %sender, recipients, partners, "short data");
        match selection {
            Some(selection) if message.sent == 0 => message.cause = selection.nobody(cx),
            None if !questions.is_empty() => {
                message.listed.extend(users.into_iter().map(|user| user.id))
            }
            _ => {}
        }
        for (partner, criteria) in questions {
            self.inquiries.push_back(Inquiry::Ask {
                group: group.clone(),
                partner,
                icsi: request.icsi(),
                criteria,
            });
        }
        self.wait_or_finish(cx, message);
        Ok(())
    }

    /// Whether a message of this group waits for a partner.
    pub fn owns(&self, group: &GroupId) -> bool {
        self.waiting.contains_key(group)
    }

    /// Takes a partner's list. The list is made only once, so the partner is released at once.
    pub fn handle_finding(
        &mut self,
        cx: &mut Context<'_>,
        Finding { group, partner, news }: Finding,
    ) {
        let list = match news {
            News::List(list) => Some(list),
            News::Unavailable => None,
            News::Added(_) | News::Removed(_) => return,
        };
        let Some(mut message) = self.waiting.remove(&group) else { return };
        if message.partners.remove(&partner) {
            match list {
                Some(mut list) => {
                    list.entries.retain(|entry| !message.listed.contains(&entry.id));
                    let users = list.entries.iter().map(|entry| (&entry.id, entry.alias.as_ref()));
                    self.send(cx, &mut message, users);
                }
                None => message.leave_out(cx, partner),
            }
            self.inquiries.push_back(Inquiry::Stop { group, partner: Some(partner) });
        }
        self.wait_or_finish(cx, message);
    }

    /// Takes the end of a request, if it carried a message. The sender never hears of it.
    pub fn handle_outcome(&mut self, key: ClientKey, outcome: &Outcome) -> bool {
        let Some((group, call_id, user)) = self.legs.remove(&key) else { return false };
        if !outcome.is_success() {
            tracing::info!(%group, call_id = &*call_id, %user, cause = %outcome, "not delivered");
        }
        true
    }

    /// Gives up on partners that have had their time.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(message) =
            self.timers.pop_due(cx.now).and_then(|group| self.waiting.remove(&group))
        {
            self.finish(cx, message);
        }
    }

    /// Gives up on every partner.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        while let Some((_, mut message)) = self.waiting.pop_first() {
            if let Some(request) = message.unanswered.take() {
                cx.sip.respond(cx.now, request, shutting_down());
            }
            self.finish(cx, message);
        }
    }

    /// The next thing to ask of a partner.
    pub fn poll_inquiry(&mut self) -> Option<Inquiry> {
        self.inquiries.pop_front()
    }

    /// When a partner's time is next up.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// How many messages and copies of messages are on their way.
    pub fn count(&self) -> usize {
        self.waiting.len() + self.legs.len()
    }

    /// Sends to those who can be reached, and accepts the message with the first of them.
    fn send<'a>(
        &mut self,
        cx: &mut Context<'_>,
        message: &mut Message,
        users: impl Iterator<Item = (&'a McId, Option<&'a Alias>)>,
    ) {
        let (group, limit) = (&message.group, cx.system.service(SERVICE).max_participants);
        let call_id = &*message.call_id;
        for (user, alias) in users.filter(|(user, _)| **user != message.sender) {
            match Route::to(cx.system, cx.directory, SERVICE, user) {
                Ok(_) if message.sent >= limit => {
                    tracing::warn!(%group, call_id, %user, cause = "the group is full", "left out")
                }
                Ok(route) => {
                    message.sent += 1;
                    for request in message.announcement.requests(
                        cx.system,
                        route,
                        (user, alias),
                        None,
                        |same| same,
                    ) {
                        let key = cx.sip.request(cx.now, Method::MESSAGE, &request);
                        self.legs
                            .insert(key, (group.clone(), message.call_id.clone(), user.clone()));
                    }
                }
                Err(why) => {
                    tracing::info!(%group, call_id, %user, cause = %why, "left out");
                    message.cause = format!("no recipient can be reached: {user} {why}");
                }
            }
        }
        if let Some(request) = message.unanswered.take_if(|_| message.sent > 0) {
            let receipt = message.announcement.receipt().write(SERVICE);
            let accepted =
                Reply::new(202).with(|content| content.parts(&[(SERVICE.info_type(), &receipt)]));
            cx.sip.respond(cx.now, request, accepted);
            self.timers.set(group.clone(), &mut message.deadline, None);
        }
    }

    fn wait_or_finish(&mut self, cx: &mut Context<'_>, mut message: Message) {
        if message.partners.is_empty() {
            return self.finish(cx, message);
        }
        // Once the sender has its answer, a slow partner may take as long as SIP lets it.
        let wait = match message.unanswered {
            Some(_) => cx.system.partner_wait,
            None => cx.sip.settings().timing.timeout() * 2,
        };
        let deadline = message.deadline.or(Some(cx.now + wait));
        self.timers.set(message.group.clone(), &mut message.deadline, deadline);
        self.waiting.insert(message.group.clone(), message);
    }

    fn finish(&mut self, cx: &mut Context<'_>, mut message: Message) {
        let group = message.group.clone();
        for partner in std::mem::take(&mut message.partners) {
            message.leave_out(cx, partner);
            self.inquiries
                .push_back(Inquiry::Stop { group: group.clone(), partner: Some(partner) });
        }
        if let Some(request) = message.unanswered {
            let refusal = match message.cause.trim_start_matches("; ") {
                "" => refuse(
                    SERVICE,
                    Warning::CannotDetermineCalledParty,
                    "nobody holds a listed alias",
                ),
                cause => refuse(SERVICE, Warning::CannotDetermineParticipants, cause),
            };
            cx.sip.respond(cx.now, request, refusal);
        }
        self.timers.set(group.clone(), &mut message.deadline, None);
        cx.group_ids.release(&group);
    }
}

impl Message {
    /// Notes that a partner's users do not get the message.
    fn leave_out(&mut self, cx: &Context<'_>, partner: PartnerId) {
        let (call_id, partner) = (&*self.call_id, &cx.system.partner(partner).domain);
        tracing::warn!(group = %self.group, call_id, partner, "no list came, so its users are left out");
        self.cause.extend(["; no list came from ", partner]);
    }
}
