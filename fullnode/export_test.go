package fullnode

// The requests whose replies FuzzPeerReplies forges.
var (
	Download = (*Node).download
	PullTxs  = (*Node).pullTxs
)
