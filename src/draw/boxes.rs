//! Chooses the elements that a picture shows, and makes a box for each.
//!
//! Containers are opened breadth first, starting from the page or from the focus. Each gets a
//! share of what is left of the budget, so that a large one does not crowd out those after it.

use super::diagram::{Arrow, Diagram, Line, Look, PAGE, Shape};
use super::labels;
use crate::graph::{Graph, Id, Kind, STATED};
use crate::program::TermReader;
use crate::syntax::{Keyword, Term};
use crate::value::{Heap, Key, Map, Set, Word};
use std::collections::VecDeque;

pub(super) const MAX_BOXES: usize = 2000;
/// The most edges that are followed from one element.
pub(super) const MAX_ARROWS: usize = 60;
/// A container that is nested this deep stays closed.
const MAX_DEPTH: usize = 12;
/// How many of an element's containers a search looks at.
const MAX_ANCESTORS: usize = 64;
/// How many copies of an element are tried as the end of an arrow.
const MAX_COPIES: usize = 16;

/// What a view asks for, with its names resolved.
pub(super) struct Choice {
    pub focus: Option<Id>,
    pub expanded: Set<Id>,
    pub collapsed: Set<Id>,
    /// About how many boxes to make.
    pub budget: usize,
}

/// How much of an element's inside a view asks for.
#[derive(Clone, Copy, PartialEq)]
enum Opening {
    /// Nothing, because the element is collapsed or nested too deep.
    Closed,
    /// As much as the whole budget allows.
    Expanded,
    /// The view does not say, so a container gets its share, and an agent stays closed.
    Automatic,
}

/// A diagram in the making, with the elements that its shapes stand for.
pub(super) struct Boxes<'a> {
    pub graph: &'a Graph,
    pub heap: &'a Heap,
    pub diagram: Diagram,
    /// The element of each shape. The page and boxes of code have [`Id::NONE`].
    pub ids: Vec<Id>,
    /// The shapes of each element, oldest first.
    copies: Map<Id, Vec<usize>>,
}

impl<'a> Boxes<'a> {
    /// Makes all the boxes of a picture.
    pub fn choose(graph: &'a Graph, heap: &'a Heap, choice: &Choice) -> Self {
        let mut boxes = Self {
            graph,
            heap,
            diagram: Diagram {
                shapes: vec![Shape::default()],
                arrows: Vec::new(),
            },
            ids: vec![Id::NONE],
            copies: Map::default(),
        };
        match choice.focus {
            Some(focus) => {
                let at = boxes.add(focus, PAGE);
                boxes.open_from(at, choice);
                boxes.add_neighbours(focus);
            }
            None => boxes.open_from(PAGE, choice),
        }
        boxes
    }

    /// Whether an element has a box of its own.
    pub fn is_shown(&self, id: Id) -> bool {
        self.copies.contains_key(&id)
    }

    /// The boxes of an element, or else those of the nearest container that has any.
    pub fn nearest(&self, id: Id) -> &[usize] {
        let past_agents = true;
        let shown = std::iter::once(id)
            .chain(self.graph.ancestors(id, past_agents).take(MAX_ANCESTORS))
            .find_map(|id| self.copies.get(&id));
        shown.map_or(&[], |all| &all[..all.len().min(MAX_COPIES)])
    }

    /// Marks the copies of each element alike, and says in each container how much it hides.
    pub fn finish(mut self) -> Diagram {
        let mut twins: Vec<&Vec<usize>> = Vec::new();
        for (&id, copies) in &self.copies {
            if id != Id::NONE && copies.len() > 1 {
                twins.push(copies);
            }
        }
        twins.sort();
        for (number, copies) in twins.into_iter().enumerate() {
            for &at in copies {
                self.diagram.shapes[at].twin = Some(number);
            }
        }
        for shape in &mut self.diagram.shapes {
            if shape.hidden > 0 && shape.look != Look::Agent {
                let remark = format!("+ {} not shown", shape.hidden);
                shape.lines.push(Line::plain(remark));
            }
        }
        self.diagram
    }

    /// Puts a shape inside `parent`, and returns its index.
    fn push(&mut self, id: Id, parent: usize, shape: Shape) -> usize {
        let at = self.diagram.shapes.len();
        debug_assert_eq!(self.ids.len(), at, "each shape has one entry in `ids`");
        self.diagram.shapes.push(Shape {
            parent,
            depth: self.diagram.shapes[parent].depth + 1,
            ..shape
        });
        self.diagram.shapes[parent].children.push(at);
        self.ids.push(id);
        self.copies.entry(id).or_default().push(at);
        at
    }

    /// Makes a closed box for an element, and returns its index.
    fn add(&mut self, id: Id, parent: usize) -> usize {
        let element = &self.graph[id];
        let value = self.graph.export(self.heap, self.graph.value(id));
        let look = match element.kind() {
            Kind::Agent | Kind::FunctionAgent => Look::Agent,
            Kind::Edge | Kind::Metaedge => Look::Edge,
            Kind::Metavertex | Kind::Metagraph => Look::Container,
            _ => Look::Vertex,
        };
        let lines = if look != Look::Agent {
            labels::attributes(self.graph, self.heap, id)
        } else if element.get(Key::ACTIVE) == Word::NONE {
            vec![Line::plain("agent, stopped")]
        } else {
            vec![Line::plain("agent, active")]
        };
        let mut title = labels::name(self.graph, self.heap, id);
        if title.is_empty() {
            title = if element.is_edge() {
                element.kind().keyword().spelling().to_lowercase()
            } else {
                value.to_string()
            };
        }
        let shape = Shape {
            look,
            element: Some(value),
            title,
            lines,
            is_derived: element.rank != STATED,
            ..Shape::default()
        };
        self.push(id, parent, shape)
    }

    /// Shows a part of an agent as text. A rule is a box with its condition pointing at its action.
    fn add_code(&mut self, term: &Term, parent: usize) {
        let shape = Shape {
            look: Look::Code,
            title: labels::code_title(term),
            lines: labels::code_lines(term),
            ..Shape::default()
        };
        let at = self.push(Id::NONE, parent, shape);
        if !term.is(Keyword::Rule) {
            return;
        }
        for part in term.positional() {
            self.add_code(part, at);
        }
        let shapes = &self.diagram.shapes;
        let part = |title: &str| {
            let mut children = shapes[at].children.iter().copied();
            children.find(|&child| shapes[child].title == title)
        };
        if let (Some(condition), Some(action)) = (part("Condition"), part("Action")) {
            self.diagram.arrows.push(Arrow {
                ends: [condition, action],
                has_head: true,
                ..Arrow::default()
            });
        }
    }

    /// Puts the focus's neighbours on the page, unless they or their containers are shown already.
    fn add_neighbours(&mut self, focus: Id) {
        let neighbours: Vec<Id> = self.neighbours(focus).collect();
        for neighbour in neighbours {
            if self.nearest(neighbour).is_empty() {
                let at = self.add(neighbour, PAGE);
                self.diagram.shapes[at].hidden = self.graph.members(neighbour).count();
            }
        }
    }

    /// Opens each shape from `first` on. New shapes go at the end, so the list is also the queue.
    fn open_from(&mut self, first: usize, choice: &Choice) {
        let mut at = first;
        while at < self.ids.len() && self.ids.len() < 2 * MAX_BOXES {
            let id = self.ids[at];
            let shape = &self.diagram.shapes[at];
            let opening = if choice.collapsed.contains(&id) || shape.depth >= MAX_DEPTH {
                Opening::Closed
            } else if choice.focus == Some(id) || choice.expanded.contains(&id) {
                Opening::Expanded
            } else {
                Opening::Automatic
            };
            match shape.look {
                Look::Agent => self.open_agent(at, opening, choice.budget),
                Look::Code => {}
                _ => self.open_container(at, opening, choice.budget),
            }
            at += 1;
        }
    }

    fn open_agent(&mut self, at: usize, opening: Opening, budget: usize) {
        let id = self.ids[at];
        let mut shown = 0;
        if opening == Opening::Expanded {
            let definition = TermReader {
                graph: self.graph,
                heap: self.heap,
            }
            .read(id);
            if let Ok(definition) = definition {
                for part in definition.positional().take(budget) {
                    self.add_code(part, at);
                    shown += 1;
                }
            }
        }
        let members = self.graph.members(id).count();
        self.diagram.shapes[at].hidden = members.saturating_sub(shown);
    }

    fn open_container(&mut self, at: usize, opening: Opening, budget: usize) {
        let members = self.drawable_members(at);
        let room = match opening {
            Opening::Closed => 0,
            Opening::Expanded => budget,
            Opening::Automatic => self.share_of_budget(at, members.len(), budget),
        };
        let room = room.min(MAX_BOXES.saturating_sub(self.ids.len()));
        let shown = self.sample(&members, room);
        debug_assert!(shown.len() <= members.len());
        self.diagram.shapes[at].hidden = members.len() - shown.len();
        for member in shown {
            self.add(member, at);
        }
    }

    /// The members of a shape that would be boxes. The page has all that is in no container.
    fn drawable_members(&self, at: usize) -> Vec<Id> {
        let graph = self.graph;
        let container = self.ids[at];
        let mut members: Vec<Id> = match at {
            PAGE => graph.ids().filter(|&id| !graph.is_contained(id)).collect(),
            _ => graph.members(container).map(|link| link.member).collect(),
        };
        members.retain(|&member| self.needs_box(member, container));
        if at == PAGE {
            members.sort_by_key(|&member| graph[member].serial);
        }
        members
    }

    /// How many boxes a container with this many members may take, leaving some for the containers
    /// that are still to be opened.
    fn share_of_budget(&self, at: usize, members: usize, budget: usize) -> usize {
        let waiting = self.ids[at + 1..]
            .iter()
            .filter(|&&other| other != Id::NONE && self.graph.has_members(other))
            .count();
        // Expanded containers may have overdrawn the budget.
        let left = budget.saturating_sub(self.ids.len() - 1);
        let share = if members + 8 * waiting <= left {
            left
        } else {
            (left / (waiting + 1)).min(budget / 2 + 1)
        };
        // A further copy of a container stays closed unless it is small.
        let copies = self.copies.get(&self.ids[at]);
        let is_repeat = copies.is_some_and(|all| all[0] != at) && members > 4;
        let is_too_little = share < 3 && share < members && at != PAGE;
        if is_repeat || is_too_little { 0 } else { share }
    }

    /// Whether an element is drawn as a box in this container, rather than as an arrow or not at
    /// all.
    fn needs_box(&self, id: Id, container: Id) -> bool {
        let graph = self.graph;
        if graph[id].term || graph[id].stated_kind == Kind::Stub {
            return false;
        }
        if !graph[id].is_edge() || graph.has_members(id) || graph.has_edges_at(id) {
            return true;
        }
        let is_inside = |end: Id| {
            let past_agents = false;
            let mut ancestors = graph.ancestors(end, past_agents).take(MAX_ANCESTORS);
            ancestors.any(|above| above == container)
        };
        container != Id::NONE && !graph[id].ends.into_iter().all(is_inside)
    }

    /// The elements that are one arrow away from an element. The element itself may be among them.
    fn neighbours(&self, id: Id) -> impl Iterator<Item = Id> + '_ {
        let across = |edge: Id| {
            if self.needs_box(edge, Id::NONE) {
                [edge, Id::NONE]
            } else {
                self.graph[edge].ends
            }
        };
        let edges = self.graph.edges_at(id).take(MAX_ARROWS);
        edges
            .flat_map(across)
            .chain(self.graph[id].ends)
            .filter_map(Id::some)
            .filter(|&other| !self.graph[other].term)
    }

    /// Picks at most `room` of the candidates, and returns them in their order. The search is
    /// breadth first, starting with containers, so that neighbours are taken together.
    fn sample(&self, candidates: &[Id], room: usize) -> Vec<Id> {
        let mut left: Set<Id> = candidates.iter().copied().collect();
        let mut taken: Set<Id> = Set::default();
        let mut rest = candidates.iter().copied();
        let containers = rest.clone().filter(|&id| self.graph.has_members(id));
        let mut queue: VecDeque<Id> = containers.take(room / 2).collect();
        while taken.len() < room {
            let Some(id) = queue.pop_front().or_else(|| rest.next()) else {
                break;
            };
            if left.remove(&id) {
                taken.insert(id);
                queue.extend(self.neighbours(id));
            }
        }
        candidates
            .iter()
            .copied()
            .filter(|id| taken.contains(id))
            .collect()
    }
}
