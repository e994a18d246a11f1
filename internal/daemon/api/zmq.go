package api

import (
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/zmq"
)

type notification struct {
	Type    string `json:"type"`
	Address string `json:"address"`
	Backlog int    `json:"hwm"`
}

func (a *API) addNotifications(m *rpc.Methods) {
	rpc.Add(m, "getzmqnotifications", "The ZeroMQ topics that the node publishes, and where.", rpc.Getter(func() []notification {
		list := []notification{}
		for _, b := range a.Notifications {
			list = append(list, notification{"pub" + string(b.Topic), b.Address, zmq.Backlog})
		}
		return list
	}))
}
