//! The subscribers, and the events that wait until their transaction is durable.

use crate::report::{Event, Subscription};

/// How much a subscriber is told of a change.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    /// Which elements have changed.
    Elements,
    /// Also which of their attributes, from what to what.
    Attributes,
}

struct Subscriber {
    subscription: Subscription,
    detail: Detail,
    call: Box<dyn FnMut(&Event) + Send>,
}

#[derive(Default)]
pub(crate) struct Events {
    subscribers: Vec<Subscriber>,
    /// How many subscriptions have been given out.
    issued: u64,
    waiting: Vec<Event>,
}

impl Events {
    /// A fork starts with no subscribers, and a subscription of its parent must not name one of its
    /// own.
    pub(super) fn for_fork(&self) -> Self {
        Self {
            issued: self.issued,
            ..Self::default()
        }
    }

    pub fn subscribe(
        &mut self,
        detail: Detail,
        call: Box<dyn FnMut(&Event) + Send>,
    ) -> Subscription {
        self.issued += 1;
        let subscription = Subscription(self.issued);
        self.subscribers.push(Subscriber {
            subscription,
            detail,
            call,
        });
        subscription
    }

    pub fn unsubscribe(&mut self, subscription: Subscription) {
        self.subscribers
            .retain(|subscriber| subscriber.subscription != subscription);
    }

    #[inline]
    pub(super) fn are_wanted(&self) -> bool {
        !self.subscribers.is_empty()
    }

    pub(super) fn are_attributes_wanted(&self) -> bool {
        self.subscribers
            .iter()
            .any(|subscriber| subscriber.detail == Detail::Attributes)
    }

    /// The event is made only if someone is listening.
    #[inline]
    pub(super) fn add(&mut self, event: impl FnOnce() -> Event) {
        if self.are_wanted() {
            self.waiting.push(event());
        }
    }

    /// Takes back the event of a firing that has failed. No other event is added before a firing
    /// commits.
    pub(super) fn retract_firing(&mut self) {
        if self.are_wanted() {
            let retracted = self.waiting.pop();
            debug_assert!(matches!(retracted, Some(Event::Fired { .. })));
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Drops all but so many of the events that wait.
    pub(super) fn truncate(&mut self, count: usize) {
        self.waiting.truncate(count);
    }

    /// Drops the events of transactions that a store has not taken.
    pub(super) fn discard(&mut self) {
        self.waiting.clear();
    }

    #[inline]
    pub(super) fn deliver(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        for event in self.waiting.drain(..) {
            let is_detail = matches!(event, Event::AttributesChanged(_));
            for subscriber in &mut self.subscribers {
                if !is_detail || subscriber.detail == Detail::Attributes {
                    (subscriber.call)(&event);
                }
            }
        }
    }
}
