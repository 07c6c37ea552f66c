//! Connections to the database, each opened anew whenever it has failed.

use std::{
    collections::HashMap,
    env,
    future::poll_fn,
    ops::Deref,
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::Duration,
};

use tokio::{
    runtime::{self, Handle},
    sync::oneshot,
    task::{AbortHandle, JoinHandle},
    time::timeout,
};
use tokio_postgres::{AsyncMessage, Client, Statement};

use super::{DatabaseUrl, PATIENCE};
use crate::StoreError;

pub(super) type Result<T> = std::result::Result<T, StoreError>;
/// Hears each notification for the system.
pub(super) type Listener = Arc<dyn Fn(&str) + Send + Sync>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// For how long the server's host may leave a packet unacknowledged.
const SILENCE: Duration = Duration::from_secs(10);
/// The longest name that PostgreSQL keeps whole.
const MAX_NAME: usize = 63;

/// One system's part of a database, and the thread that runs all connections to it.
#[derive(Debug)]
pub(super) struct Database {
    /// Also the channel of its notifications.
    pub(super) schema: String,
    pub(super) runtime: Handle,
    url: DatabaseUrl,
    _stop: oneshot::Sender<()>,
}

/// A connection that one job at a time uses.
pub(super) struct Line {
    pub(super) database: Arc<Database>,
    purpose: Purpose,
    state: tokio::sync::Mutex<State>,
}

#[derive(Clone)]
struct Purpose {
    name: String,
    /// Whether its commits must survive a crash of the database.
    is_durable: bool,
    listener: Option<Listener>,
}

#[derive(Default)]
enum State {
    #[default]
    Closed,
    /// This goes on when a job gives up: trying each host in turn may take longer than any waits.
    Opening(JoinHandle<Result<Session>>),
    Open(Arc<Session>),
}

pub(super) struct Session {
    client: Client,
    statements: Mutex<HashMap<String, Statement>>,
    connection: AbortHandle,
}

impl Database {
    pub(super) fn new(url: &DatabaseUrl, domain: &str) -> Result<Arc<Self>> {
        let ((stop, stopped), (ready, started)) = (oneshot::channel(), std::sync::mpsc::channel());
        // The runtime is made on its own thread, since the caller's may not drop one.
        let run = move || match runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                let _ = ready.send(Ok(runtime.handle().clone()));
                let _ = runtime.block_on(stopped);
            }
            Err(error) => _ = ready.send(Err(error)),
        };
        let runtime = (thread::Builder::new().name("postgres".into()).spawn(run))
            .and_then(|_| started.recv().map_err(std::io::Error::other)?)
            .map_err(|error| StoreError::Database(error.into()))?;
        let word = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
        let schema = "muster_".chars().chain(domain.chars().map(word)).take(MAX_NAME).collect();
        Ok(Arc::new(Self { schema, runtime, url: url.clone(), _stop: stop }))
    }

    /// Blocks until `job` is done.
    pub(super) fn wait<T: Send>(&self, job: impl Future<Output = T> + Send) -> T {
        if Handle::try_current().is_err() {
            return self.runtime.block_on(job);
        }
        // A thread that belongs to one runtime may not block on another.
        let done = thread::scope(|scope| scope.spawn(|| self.runtime.block_on(job)).join());
        done.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Line {
    /// `name` is what `pg_stat_activity` calls it.
    pub(super) fn new(database: &Arc<Database>, name: String) -> Self {
        let purpose = Purpose { name, is_durable: true, listener: None };
        Self { database: database.clone(), purpose, state: Default::default() }
    }

    /// For writes that are worth nothing after a crash, and so need not wait for the disk.
    pub(super) fn fleeting(mut self) -> Self {
        self.purpose.is_durable = false;
        self
    }

    pub(super) fn listening(mut self, listener: Listener) -> Self {
        self.purpose.listener = Some(listener);
        self
    }

    /// Runs `job`. If that fails or is dropped the connection ends, and with it any transaction.
    pub(super) async fn run<T, F: Future<Output = Result<T>>>(
        &self,
        patience: Duration,
        job: impl FnOnce(Arc<Session>) -> F,
    ) -> Result<T> {
        let attempt = async {
            let mut state = self.state.lock().await;
            let session = self.take_session(&mut state).await?;
            let result = job(session.clone()).await?;
            *state = State::Open(session);
            Ok(result)
        };
        within(patience, attempt).await
    }

    /// The same, for a thread that may block.
    pub(super) fn wait<T: Send, F: Future<Output = Result<T>> + Send>(
        &self,
        patience: Duration,
        job: impl FnOnce(Arc<Session>) -> F + Send,
    ) -> Result<T> {
        self.database.wait(self.run(patience, job))
    }

    async fn take_session(&self, state: &mut State) -> Result<Arc<Session>> {
        loop {
            if let State::Opening(task) = state {
                let opened = task.await.map_err(|error| StoreError::Database(error.into()));
                *state = State::Closed;
                return opened?.map(Arc::new);
            }
            if let State::Open(session) = std::mem::take(state)
                && !session.is_closed()
            {
                return Ok(session);
            }
            let Database { schema, url, runtime, .. } = &*self.database;
            let opening = Session::open(url.clone(), schema.clone(), self.purpose.clone());
            *state = State::Opening(runtime.spawn(within(PATIENCE, opening)));
        }
    }
}

impl Session {
    async fn open(url: DatabaseUrl, schema: String, purpose: Purpose) -> Result<Self> {
        let Purpose { name, is_durable, listener } = purpose;
        let mut config = url.config.clone();
        config.application_name(name);
        // A host that is switched off says nothing.
        config.keepalives_idle(SILENCE).tcp_user_timeout(SILENCE);
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(CONNECT_TIMEOUT);
        }
        if let (None, Ok(password)) = (config.get_password(), env::var("PGPASSWORD")) {
            config.password(password);
        }
        let (client, mut connection) = config.connect(url.connector()?).await?;
        let listen = if listener.is_some() { "LISTEN" } else { "UNLISTEN" };
        let task = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| connection.poll_message(cx)).await {
                if let (AsyncMessage::Notification(news), Some(hear)) = (message, &listener) {
                    hear(news.payload());
                }
            }
        });
        let session =
            Session { client, statements: Mutex::default(), connection: task.abort_handle() };

        let commits = match is_durable {
            true => {
                "SELECT set_config('synchronous_commit', 'on', false) \
                 WHERE current_setting('synchronous_commit') = 'off'"
            }
            false => "SET synchronous_commit = off",
        };

        let settings = format!(
            "SET search_path = {schema}; SET idle_in_transaction_session_timeout = '10s'; \
             SET jit = off; {commits}; {listen} {schema}"
        );
        session.batch_execute(&settings).await?;
        Ok(session)
    }

    /// Prepares a statement, once for each connection.
    pub(super) async fn statement(&self, sql: &str) -> Result<Statement> {
        let statements = || self.statements.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = statements().get(sql) {
            return Ok(known.clone());
        }
        let statement = self.prepare(sql).await?;
        statements().insert(sql.into(), statement.clone());
        Ok(statement)
    }
}

impl Deref for Session {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.connection.abort();
    }
}

impl std::fmt::Debug for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Line").field(&self.purpose.name).finish()
    }
}

async fn within<T>(patience: Duration, job: impl Future<Output = Result<T>>) -> Result<T> {
    let late = || StoreError::Database(format!("no answer came within {patience:?}").into());
    timeout(patience, job).await.unwrap_or_else(|_| Err(late()))
}
