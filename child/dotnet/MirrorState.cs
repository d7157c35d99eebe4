// Mono's compiler knows neither nullable annotations nor `#nullable`, so this turns their warnings off.
#pragma warning disable 8600, 8601, 8602, 8603, 8604, 8605, 8612, 8618, 8619, 8620, 8622, 8625, 8629

namespace Pipemirror
{
    /// <summary>How far a mirror's model can be trusted.</summary>
    public enum MirrorState
    {
        /// <summary>There is no model yet.</summary>
        Connecting,
        /// <summary>The model follows the parent's.</summary>
        Live,
        /// <summary>A commit did not apply. The model is stale until a snapshot comes.</summary>
        Resyncing,
        /// <summary>One side said goodbye. The model stays as it was.</summary>
        Closed,
        /// <summary>The link ended in any other way. The model is stale.</summary>
        Lost,
        /// <summary>With <see cref="MirrorOptions.Reconnect"/>: the model is stale until a new link has caught up.</summary>
        Reconnecting,
        /// <summary>With <see cref="MirrorOptions.ReportAbsent"/>: connected, but the view's subtree is not there.</summary>
        Absent,
    }
}
