//! Every translation that the rest of the code can ask of a [`Schema`].
//!
//! This is the only `impl Schema` in `translate/`. The other files have plain functions, and each
//! method here names the one that does its work.

use super::lower::Leniency;
use super::read_text::ValueReader;
use super::write_text::ValueWriter;
use super::{adapt, apply, export, lift, locate, lower, plain_set, read_text, write_text};
use crate::codec::Encoder;
use crate::error::Result;
use crate::operation::{Op, Operation, Patch};
use crate::path::EncodedPath;
use crate::pointer::Pointer;
use crate::reflect::{Node, Site};
use crate::schema::{Id, Schema};
use crate::value::Value;

impl Schema {
    /// The dynamic form of a node of type `id`.
    #[inline]
    pub fn value_of(&self, id: Id, node: &dyn Node) -> Result<Value> {
        lift::value_of(self, id, node)
    }

    /// The dynamic form of an encoded value.
    #[inline]
    pub fn lift_bytes(&self, id: Id, bytes: &[u8], nesting: usize) -> Result<Value> {
        lift::lift_bytes(self, id, bytes, nesting)
    }

    /// How a value of this schema's own type shows as a map's key.
    #[cfg(feature = "indexmap")]
    #[inline]
    pub(crate) fn key_text(&self, key: &dyn Node) -> Result<String> {
        lift::key_text(self, key)
    }

    /// The pointer for an encoded path, as far as it makes sense.
    #[inline]
    pub fn pointer(&self, path: &EncodedPath) -> Pointer {
        lift::pointer(self, path)
    }

    /// The tokens of a selector's path, with `None` for `each()`.
    #[inline]
    pub fn pattern(&self, path: &EncodedPath) -> Vec<Option<String>> {
        lift::pattern(self, path)
    }

    /// The dynamic form of the node that is at an encoded path.
    #[inline]
    pub(crate) fn value_of_part(&self, path: &EncodedPath, node: &dyn Node) -> Result<Value> {
        lift::value_of_part(self, path, node)
    }

    /// The dynamic form of a commit's operations.
    #[inline]
    pub fn lift_ops(&self, ops: &[u8], nesting: usize) -> impl Iterator<Item = Result<Operation>> {
        lift::lift_ops(self, ops, nesting)
    }

    /// Like [`lift_ops`](Self::lift_ops), for a commit of this process. Lending each operation spares
    /// moving it, which would take as long as the lifting.
    #[inline]
    pub fn visit_ops(&self, ops: &[u8], visit: impl FnMut(&Operation)) -> Result<()> {
        lift::visit_ops(self, ops, visit)
    }

    /// One encoded operation, by name.
    #[inline]
    pub fn lift_op(&self, op: Op<'_>, nesting: usize) -> Result<Operation> {
        lift::lift_op(self, op, nesting)
    }

    /// The encoding of `value` as type `id`.
    #[inline]
    pub fn lower_bytes(&self, id: Id, value: &Value, leniency: Leniency) -> Result<Vec<u8>> {
        lower::lower_bytes(self, id, value, leniency)
    }

    /// Fails if `operation` has a key or a member that `root` writes in another way. This is for
    /// what a child asks for, which permissions, conflicts and views all take as it is written.
    #[inline]
    pub fn check_spelling(&self, root: &dyn Node, operation: &Operation) -> Result<()> {
        locate::check_spelling(self, root, operation)
    }

    /// Performs `operation` on `root`, which this schema describes.
    #[inline]
    pub fn apply(
        &self,
        root: &mut dyn Node,
        operation: Operation,
        leniency: Leniency,
        site: Site<'_>,
    ) -> Result<()> {
        apply::apply(self, root, operation, leniency, site)
    }

    /// Does what [`apply`](Self::apply) would, at a site that records nothing. `None` if this is not
    /// the way to do it, or if it fails, and then nothing has changed.
    #[inline]
    pub(crate) fn try_set(
        &self,
        node: &mut dyn Node,
        path: &Pointer,
        value: &Value,
        site: Site<'_>,
        scratch: &mut Encoder,
    ) -> Option<()> {
        plain_set::try_set(self, node, path, value, site, scratch)
    }

    /// The patch that does to a model's JSON what `ops` have done. `after` is the model as they left it.
    #[inline]
    pub fn patch(&self, ops: &[u8], after: &dyn Node) -> Result<Patch> {
        export::patch(self, ops, after)
    }

    /// This schema under the parent's names, with which to lower what the parent sends and lift what
    /// is proposed. `None` if the encodings are the same, and nothing needs translating.
    ///
    /// With `optional`, the mirror may wrap the parent's root in an `Option`, as a view's can.
    #[inline]
    pub fn adapt(&self, parent: &Schema, optional: bool) -> Result<Option<Schema>> {
        adapt::adapt(self, parent, optional)
    }

    /// The encoding of the model that `input` has next.
    #[inline]
    pub fn read_model<R: ValueReader>(&self, input: &mut R, start: &R::Start) -> Option<Vec<u8>> {
        read_text::read_model(self, input, start)
    }

    /// Writes the dynamic form of a model that this process has encoded.
    #[inline]
    pub fn write_model(&self, encoded: &[u8], out: &mut impl ValueWriter) -> Result<()> {
        write_text::write_model(self, encoded, out)
    }
}
