package main

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

// A keeping is a way to keep a conversation between its user's messages.
type keeping string

const (
	inStore     keeping = "store"   // in Config.Store, with a Load for each message
	refreshed   keeping = "refresh" // the same, with a Refresh of one handle in place of Load
	throughJSON keeping = "json"    // with json.Marshal and json.Unmarshal
	byMethods   keeping = "methods" // with MarshalJSON and UnmarshalJSON, called directly
)

func oursService(runner *tooluse.Runner, s setup) agent {
	switch s.keeping {
	case throughJSON:
		return jsonService(runner, s,
			func(c *tooluse.Conversation) ([]byte, error) { return json.Marshal(c) },
			func(c *tooluse.Conversation, data []byte) error { return json.Unmarshal(data, c) })
	case byMethods:
		return jsonService(runner, s, (*tooluse.Conversation).MarshalJSON, (*tooluse.Conversation).UnmarshalJSON)
	}
	return storeService(runner, s)
}

// storeService serves the messages on two handles in turn, as two processes would, so
// that each Refresh has what the other wrote to read.
func storeService(runner *tooluse.Runner, s setup) agent {
	return func(ctx context.Context) (answer, error) {
		records := new(store.Memory)
		runner, err := runner.With(func(cfg *tooluse.Config) { cfg.Store = records })
		if err != nil {
			return answer{}, err
		}
		var handles [2]*tooluse.Conversation
		var id string
		return serve(s, func(message int) (string, error) {
			conv := handles[message%2]
			switch {
			case message == 0:
				conv = new(tooluse.Conversation)
				id = conv.ID()
			case conv == nil:
				conv, err = tooluse.Load(ctx, records, id)
			default:
				err = conv.Refresh(ctx, records)
			}
			if err != nil {
				return "", err
			}
			if s.keeping == refreshed {
				handles[message%2] = conv
			}
			out, err := runner.Run(ctx, conv, tooluse.Text(question))
			return out.Text(), err
		})
	}
}

func jsonService(runner *tooluse.Runner, s setup,
	marshal func(*tooluse.Conversation) ([]byte, error), unmarshal func(*tooluse.Conversation, []byte) error,
) agent {
	return func(ctx context.Context) (answer, error) {
		var saved []byte
		return serve(s, func(message int) (string, error) {
			conv := new(tooluse.Conversation)
			if message > 0 {
				if err := unmarshal(conv, saved); err != nil {
					return "", err
				}
			}
			out, err := runner.Run(ctx, conv, tooluse.Text(question))
			if err == nil {
				saved, err = marshal(conv)
			}
			return out.Text(), err
		})
	}
}

// peerService keeps a peer's messages with encoding/json. ask adds the question and all that follows it.
func peerService[Message any](s setup, ask func(context.Context, []Message) ([]Message, string, error)) agent {
	return func(ctx context.Context) (answer, error) {
		saved := []byte("[]")
		return serve(s, func(int) (string, error) {
			var messages []Message
			if err := json.Unmarshal(saved, &messages); err != nil {
				return "", err
			}
			messages, text, err := ask(ctx, messages)
			if err == nil {
				saved, err = json.Marshal(messages)
			}
			return text, err
		})
	}
}

// serve has each of the user's messages handled, and checks each answer.
func serve(s setup, handle func(message int) (text string, err error)) (a answer, err error) {
	for message := range s.messages {
		if a.text, err = handle(message); err == nil {
			err = s.checkAnswer(a)
		}
		if err != nil {
			return a, fmt.Errorf("message %d: %w", message, err)
		}
	}
	return a, nil
}
