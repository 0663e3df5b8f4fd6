//! Turns events, with the fields of the spans around them, into entries.

use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

use super::entry::{Entry, Fields};
use super::queue::Queue;

pub struct QueueLayer {
    pub level: LevelFilter,
    pub queue: Queue,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for QueueLayer {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        self.wants(metadata)
    }

    /// `tracing` asks once for each call site and keeps the answer, so a library's events cost next to nothing.
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if self.wants(metadata) { Interest::always() } else { Interest::never() }
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        if let Some(span) = context.span(id) {
            let mut fields = Fields::default();
            attributes.record(&mut fields);
            span.extensions_mut().insert(fields);
        }
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if let Some(span) = context.span(id)
            && let Some(fields) = span.extensions_mut().get_mut::<Fields>()
        {
            values.record(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        for span in context.event_scope(event).into_iter().flatten() {
            if let Some(outer) = span.extensions().get::<Fields>() {
                fields.inherit(outer);
            }
        }
        self.queue.push(Entry::new(*event.metadata().level(), event.metadata().target(), fields));
    }
}

impl QueueLayer {
    /// Our spans pass at any level, or a warning would lose its device at `--log-level warn`.
    fn wants(&self, metadata: &Metadata<'_>) -> bool {
        let module = metadata.module_path().unwrap_or(metadata.target());
        module.split("::").next() == Some(env!("CARGO_CRATE_NAME"))
            && (metadata.is_span() || *metadata.level() <= self.level)
    }
}
