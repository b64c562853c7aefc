//! The API's routes.

use axum::{
    Extension, Json, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Path, Query, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::{get, post, put},
};
use scanloop_sdk::Value;
use serde::{Deserialize, Serialize};
use serde_json::{json, value::RawValue};

use super::{Api, Who};
use crate::{
    alarm,
    controller::Order,
    failure::{Failure, Result},
    input::parse_duration,
    json::JsonPoint,
    point::Pattern,
};

const LARGEST_BODY: usize = 16 << 10;

pub fn router(api: Api) -> Router {
    Router::new()
        .route("/api/status", get(status))
        .route("/api/points", get(points))
        .route("/api/points/{point}", get(point).put(set))
        .route("/api/points/{point}/force", put(force).delete(release))
        .route("/api/alarms", get(alarms))
        .route("/api/alarms/{alarm}/ack", post(acknowledge))
        .route("/api/alarms/{alarm}/shelve", post(shelve))
        .route("/api/reload", post(reload))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(api)
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let status = match self {
            Self::Input(_) => StatusCode::BAD_REQUEST,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, Json(json!({"error": self.to_string()}))).into_response()
    }
}

/// For what borrows from the live state.
fn json_now(object: &impl Serialize) -> Response {
    ([(CONTENT_TYPE, "application/json")], serde_json::to_vec(object).unwrap_or_default())
        .into_response()
}

/// Whatever its content type says, since `curl -d` names the wrong one. No body is an empty object.
fn parse<'a, T: Deserialize<'a>>(body: &'a [u8], example: &str) -> Result<T> {
    serde_json::from_slice(if body.is_empty() { b"{}" } else { body }).map_err(|error| {
        Failure::Input(format!("the body must be JSON such as {example}: {error}"))
    })
}

/// A number goes on as its digits, so that no float comes between.
fn value_in(body: &[u8]) -> Result<Value> {
    #[derive(Deserialize)]
    struct Body<'a> {
        #[serde(borrow)]
        value: &'a RawValue,
    }
    crate::json::value_of(parse::<Body<'_>>(body, r#"{"value": 10}"#)?.value)
        .map_err(Failure::Input)
}

async fn status(State(api): State<Api>) -> Response {
    let mut status = api.handle.status();
    status["simulated"] = api.is_simulated.into();
    status["version"] = env!("CARGO_PKG_VERSION").into();
    json_now(&status)
}

#[derive(Deserialize)]
struct Filter {
    #[serde(rename = "match")]
    pattern: Option<String>,
}

async fn points(State(api): State<Api>, Query(filter): Query<Filter>) -> Result<Response> {
    let pattern = filter.pattern.as_deref().map(Pattern::new);
    api.with_live(|live| {
        if let Some((pattern, layout)) = pattern.as_ref().zip(live.mirror.layout()) {
            layout.resolve(pattern).map_err(Failure::Input)?;
        }
        let points = live
            .mirror
            .points()
            .filter(|(it, _)| pattern.as_ref().is_none_or(|p| p.matches(&it.name)));
        Ok(json_now(&Vec::from_iter(points.map(|(point, sample)| JsonPoint::new(point, sample)))))
    })
}

async fn point(State(api): State<Api>, Path(name): Path<String>) -> Response {
    api.with_live(|live| {
        let point = live
            .mirror
            .layout()
            .map_or(Err("the scan has not started".into()), |it| it.require(&name));
        match point.map(|point| (point, live.mirror.sample(point.id))) {
            Ok((point, Some(sample))) => json_now(&JsonPoint::new(point, sample)),
            Ok(_) => Failure::Plant(format!("{name} has not been published yet")).into_response(),
            Err(cause) => (StatusCode::NOT_FOUND, Failure::Input(cause)).into_response(),
        }
    })
}

/// Gives the point as it is afterwards.
async fn order(api: Api, Who(who): Who, name: String, order: Order) -> Result<Response> {
    let result = api.handle.order(order, &who).result().await;
    let point = point(State(api), Path(name)).await;
    if point.status() == StatusCode::NOT_FOUND { Ok(point) } else { result.map(|()| point) }
}

async fn set(
    State(api): State<Api>,
    Extension(who): Extension<Who>,
    Path(point): Path<String>,
    body: Bytes,
) -> Result<Response> {
    order(api, who, point.clone(), Order::Set { point, value: value_in(&body)? }).await
}

async fn force(
    State(api): State<Api>,
    Extension(who): Extension<Who>,
    Path(point): Path<String>,
    body: Bytes,
) -> Result<Response> {
    order(api, who, point.clone(), Order::Force { point, value: value_in(&body)? }).await
}

async fn release(
    State(api): State<Api>,
    Extension(who): Extension<Who>,
    Path(point): Path<String>,
) -> Result<Response> {
    order(api, who, point.clone(), Order::Release { point }).await
}

async fn alarms(State(api): State<Api>) -> Response {
    api.with_live(|live| {
        json_now(&Vec::from_iter(live.alarms().into_iter().map(alarm::Change::json)))
    })
}

#[derive(Deserialize)]
struct AlarmBody {
    point: Option<String>,
    #[serde(rename = "for")]
    length: Option<String>,
}

/// Gives the alarms as they are afterwards.
async fn order_alarms(
    api: Api,
    Who(who): Who,
    alarm: &str,
    body: &[u8],
    is_shelving: bool,
) -> Result<Response> {
    let AlarmBody { point, length } = parse(body, r#"{"point": "flat1.voltage", "for": "2h"}"#)?;
    let length =
        || parse_duration(&length.ok_or("a shelving needs an end, such as \"for\": \"2h\"")?);
    let order = alarm::Order {
        alarm: Pattern::new(alarm),
        point: point.as_deref().map(Pattern::new),
        shelve_for: is_shelving.then(length).transpose().map_err(Failure::Input)?,
    };
    api.handle.order_alarms(order, &who).result().await?;
    Ok(alarms(State(api)).await)
}

async fn acknowledge(
    State(api): State<Api>,
    Extension(who): Extension<Who>,
    Path(alarm): Path<String>,
    body: Bytes,
) -> Result<Response> {
    order_alarms(api, who, &alarm, &body, false).await
}

async fn shelve(
    State(api): State<Api>,
    Extension(who): Extension<Who>,
    Path(alarm): Path<String>,
    body: Bytes,
) -> Result<Response> {
    order_alarms(api, who, &alarm, &body, true).await
}

async fn reload(State(api): State<Api>, Extension(Who(who)): Extension<Who>) -> Result<Response> {
    let reloaded = tokio::task::spawn_blocking(move || (api.reloader)(&who)).await;
    let warnings =
        reloaded.map_err(|error| Failure::Plant(format!("the reload has failed: {error}")))??;
    Ok(json_now(&json!({"warnings": warnings})))
}
