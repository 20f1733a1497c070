//! Random changes to the data, as text for the engine and as edits of the model.

use super::Trial;
use super::generate::{node, value};
use super::world::{World, edge_key};

impl Trial {
    /// One random action, made on `world` too. `None` in its place means that the action fails.
    pub(super) fn action(&mut self, world: &mut Option<World>) -> String {
        let random = &mut self.random;
        let (a, b, new) = (node(random), node(random), value(random));
        let (low, high) = (a.clone().min(b.clone()), a.clone().max(b.clone()));
        let (key, name, directed) = (
            random.choice(["a", "a", "b", "up"]).unwrap(),
            random.choice(["e", "e", "r"]).unwrap(),
            random.u8(..4) > 0,
        );
        let edge = format!("Edge(Name={name}, {a}, {b}, eo={directed}");
        let mut scratch = World::default();
        let live = world.as_mut().unwrap_or(&mut scratch);
        let (has_a, has_low) = (
            live.elements.contains_key(&a),
            live.elements.contains_key(&low),
        );
        let (text, fails) = match random.u8(..20) {
            0..=4 => {
                live.elements
                    .entry(a.clone())
                    .or_default()
                    .attributes
                    .insert(key, new.clone());
                (format!("Add(Vertex(Name={a}, {key}={new}))"), false)
            }
            5 | 6 => {
                live.elements
                    .get_mut(&a)
                    .map(|element| element.attributes.remove(key));
                (format!("Unset({a}, {key})"), !has_a)
            }
            7 => {
                live.remove(&a);
                (format!("Remove({a})"), false)
            }
            8..=10 => {
                live.add_edge(name, &a, &b, directed)
                    .attributes
                    .insert("a", new.clone());
                (format!("Add({edge}, a={new}))"), false)
            }
            11 | 12 => {
                let doomed = live.elements.iter().filter(|entry| {
                    entry
                        .1
                        .edge
                        .as_ref()
                        .is_some_and(|edge| edge.1.contains(&a) && edge.0 == name)
                });
                doomed
                    .map(|entry| entry.0.clone())
                    .collect::<Vec<_>>()
                    .iter()
                    .for_each(|key| live.remove(key));
                (
                    format!(
                        "ForEach(Condition(Or($e = Edge(Name={name}, {a}, _), $e = Edge(Name={name}, _, {a}))), Remove($e))"
                    ),
                    false,
                )
            }
            13..=15 => {
                if has_low {
                    live.include(&low, &high);
                }
                (format!("Include({low}, {high})"), !has_low || low == high)
            }
            16 => {
                live.add_edge(name, &a, &b, directed);
                live.include(&low, &edge_key(name, &a, &b, directed));
                (format!("Add(Metavertex(Name={low}, {edge})))"), false)
            }
            17 | 18 => {
                let held = random
                    .choice(&live.links)
                    .cloned()
                    .filter(|link| link.1.starts_with('n'))
                    .unwrap_or((low, high));
                live.links.remove(&held);
                (format!("Exclude({}, {})", held.0, held.1), false)
            }
            _ => {
                for element in live.elements.values_mut().filter(|element| {
                    element.edge.is_none() && element.attributes.get("a") == Some(&1.into())
                }) {
                    element.attributes.insert("b", new.clone());
                }
                (
                    format!("ForEach(Condition($v = Vertex(a=1)), Set($v, b={new}))"),
                    false,
                )
            }
        };
        if fails {
            *world = None;
        }
        text
    }
}
