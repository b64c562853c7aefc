//! Keeps the connection to the broker. Each connection has a client of its own, which is never
//! left to repeat anything: the publisher knows what has been acknowledged, and sends the rest anew.

use std::{
    collections::VecDeque,
    future::pending,
    sync::Arc,
    time::{Duration, Instant},
};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, Outgoing, Packet, QoS,
    StateError, SubscribeReasonCode,
};
use scanloop_base::{input::Spoken, runner::Waker};
use tokio::{sync::mpsc, task::spawn_blocking, time::sleep};

use super::{access, commands::Commands, settings::MqttSettings, topics::Message};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const NETWORK_PATIENCE_SECONDS: u64 = 20;
/// An oversized command ends the connection, and a retained one would end each that subscribes.
const DEAF_AFTER_OVERSIZE: Duration = Duration::from_mins(5);

pub(super) enum LinkReport {
    /// With the way to send. Dropping that ends the connection cleanly, and for good.
    Connected(mpsc::Sender<Vec<Message>>),
    /// The oldest message that was waiting for it.
    Acknowledged,
    Ended,
}

pub(super) struct LinkReporter(pub mpsc::Sender<LinkReport>, pub Waker);

impl LinkReporter {
    async fn tell(&self, report: LinkReport) {
        let _ = self.0.send(report).await;
        self.1.wake();
    }
}

pub(super) struct Link {
    pub settings: Arc<MqttSettings>,
    pub client_id: String,
    pub commands: Commands,
    pub reporter: LinkReporter,
}

impl Link {
    pub(super) async fn run(mut self) {
        let broker = self.settings.broker.clone();
        let (mut pause, mut oversized_in_a_row) = (FIRST_PAUSE, 0u32);
        let mut outage: Option<(Instant, String)> = None;
        loop {
            let cause = match self.connect().await {
                Err(cause) => cause,
                Ok((client, events)) => {
                    match outage.take() {
                        None => log::info!("MQTT: connected to {broker}"),
                        Some((since, _)) => {
                            let away =
                                Spoken(Duration::from_secs(since.elapsed().as_secs().max(1)));
                            log::info!("MQTT: connected to {broker}, after {away} without it");
                        }
                    }
                    let start = Instant::now();
                    let ended = self.converse(client, events, oversized_in_a_row > 1).await;
                    self.reporter.tell(LinkReport::Ended).await;
                    let Err(error) = ended else { return };
                    let has_lasted = start.elapsed() > LONGEST_PAUSE;
                    if has_lasted {
                        (pause, oversized_in_a_row) = (FIRST_PAUSE, 0);
                    }
                    oversized_in_a_row =
                        if is_oversize(&error) { oversized_in_a_row.saturating_add(1) } else { 0 };
                    explain(&error)
                }
            };
            let (_, told) = outage.get_or_insert_with(|| (Instant::now(), String::new()));
            if *told != cause {
                log::warn!("MQTT: {broker} is away, and changes wait for it: {cause}");
                *told = cause;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn connect(&self) -> Result<(AsyncClient, EventLoop), String> {
        let (settings, client_id) = (self.settings.clone(), self.client_id.clone());
        let options = spawn_blocking(move || access::options(&settings, &client_id)).await;
        let (client, mut events) =
            AsyncClient::new(options.map_err(|error| error.to_string())??, 16);
        events.network_options.set_connection_timeout(NETWORK_PATIENCE_SECONDS);
        events.network_options.set_tcp_nodelay(true);
        events.poll().await.map_err(|error| explain(&error))?;
        Ok((client, events))
    }

    /// Until the connection fails, or the publisher is done.
    async fn converse(
        &mut self,
        client: AsyncClient,
        mut events: EventLoop,
        starts_deaf: bool,
    ) -> Result<(), Box<ConnectionError>> {
        let (filter, (sender, mut batches)) = (self.commands.filter(), mpsc::channel(2));
        let subscribe = async {
            if starts_deaf {
                let pause = Spoken(DEAF_AFTER_OVERSIZE);
                log::warn!("MQTT: commands are off for {pause}. Remove the oversized retained one");
                sleep(DEAF_AFTER_OVERSIZE).await;
            }
            if let Some(filter) = filter {
                let _ = client.subscribe(filter, QoS::AtLeastOnce).await;
            }
            pending().await
        };
        let send = async {
            while let Some(batch) = batches.recv().await {
                for Message { topic, payload, is_retained } in batch {
                    let _ = client.publish(topic, QoS::AtLeastOnce, is_retained, payload).await;
                }
            }
            let _ = client.disconnect().await;
            pending().await
        };
        self.reporter.tell(LinkReport::Connected(sender)).await;
        tokio::select! {
            biased;
            never = subscribe => never,
            never = send => never,
            ended = self.listen(&client, &mut events) => ended,
        }
    }

    async fn listen(
        &mut self,
        client: &AsyncClient,
        events: &mut EventLoop,
    ) -> Result<(), Box<ConnectionError>> {
        // The packet ids that are under way, oldest first. An acknowledged one is struck out, and
        // reported once all before it are, since not every broker keeps the order.
        let mut sent = VecDeque::<Option<u16>>::new();
        loop {
            match events.poll().await? {
                Event::Outgoing(Outgoing::Publish(id @ 1..)) => sent.push_back(Some(id)),
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                Event::Incoming(Packet::PubAck(ack)) => {
                    sent.iter_mut().find(|id| **id == Some(ack.pkid)).map(Option::take);
                    while sent.front() == Some(&None) {
                        sent.pop_front();
                        self.reporter.tell(LinkReport::Acknowledged).await;
                    }
                }
                Event::Incoming(Packet::Publish(command)) => self.commands.take(&command, client),
                Event::Incoming(Packet::SubAck(ack))
                    if ack.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    log::warn!("MQTT: the broker passes on no commands. Check its access rules");
                }
                _ => {}
            }
        }
    }
}

fn is_oversize(error: &ConnectionError) -> bool {
    use rumqttc::Error::PayloadSizeLimitExceeded;
    matches!(
        error,
        ConnectionError::MqttState(StateError::Deserialization(PayloadSizeLimitExceeded(_)))
    )
}

fn explain(error: &ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        _ if is_oversize(error) => "it has passed on an oversized command".into(),
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "it refuses the login. Check `username` and the password".into()
        }
        ConnectionError::Tls(error) => {
            format!(
                "TLS fails ({error}). Check `ca_file`, the name in `url`, and this machine's clock"
            )
        }
        ConnectionError::MqttState(StateError::ConnectionAborted) => {
            "it has closed the connection. If that repeats, check its log, whether it wants TLS, \
             and that no other client has this `client_id`"
                .into()
        }
        ConnectionError::MqttState(StateError::AwaitPingResp) => "it has stopped answering".into(),
        other => format!("{other}. Check `url`, and that the broker runs"),
    }
}
