//! What this program does when it is started as a [helper](crate::helper).

use anyhow::Result;
use clap::Subcommand;

use crate::sections::{idle, memory};
use crate::session;
use crate::work::{Document, Table};

/// What a helper process does.
#[derive(Subcommand)]
pub(crate) enum Role {
    #[command(hide = true)]
    FollowTable { contender: String },
    #[command(hide = true)]
    FollowDocument { contender: String },
    #[command(hide = true)]
    MemoryParent,
    #[command(hide = true)]
    IdleParent,
}

impl Role {
    pub(crate) fn play(&self) -> Result<()> {
        match self {
            Self::FollowTable { contender } => session::follow::<Table>(contender),
            Self::FollowDocument { contender } => session::follow::<Document>(contender),
            Self::MemoryParent => memory::parent(),
            Self::IdleParent => idle::parent(),
        }
    }
}
