package anthropicsdk

import (
	"encoding/json"
	"fmt"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/packages/param"

	"github.com/tooluse/tooluse"
)

// FromMessages converts the SDK's messages, for [tooluse.NewConversation]. A param
// keeps all that the SDK would send. A response keeps its role and its content as
// they came, with what the SDK has no field for.
func FromMessages[M anthropic.MessageParam | anthropic.BetaMessageParam | anthropic.Message | anthropic.BetaMessage](
	messages ...M,
) ([]tooluse.Message, error) {
	return convert("message", messages, func(m M) (tooluse.Message, error) {
		switch m := any(m).(type) {
		case anthropic.Message:
			return fromResponse(m.RawJSON(), m.ToParam)
		case anthropic.BetaMessage:
			return fromResponse(m.RawJSON(), m.ToParam)
		}
		return recode[tooluse.Message](m)
	})
}

func fromResponse[Param any](raw string, toParam func() Param) (tooluse.Message, error) {
	if raw == "" { // built by hand
		return recode[tooluse.Message](toParam())
	}
	return recode[tooluse.Message](json.RawMessage(raw))
}

// ToParams converts messages for the SDK's Messages service. Each has its role's
// variant set. The blocks are carried as JSON, since the SDK's types would drop
// unknown fields and round large integers, so their Of fields are nil.
func ToParams(messages ...tooluse.Message) ([]anthropic.MessageParam, error) {
	return convert("message", messages, func(m tooluse.Message) (p anthropic.MessageParam, err error) {
		raw, err := encodeMessage(m)
		switch content := rawBlocks[anthropic.ContentBlockParamUnion](m.Content); m.Role {
		case "user":
			p.OfUser = &anthropic.UserMessageParam{Content: content}
		case "assistant":
			p.OfAssistant = &anthropic.AssistantMessageParam{Content: content}
		default:
			p.OfSystem = new(param.Override[anthropic.SystemMessageParam](raw))
		}
		return p, err
	})
}

// ToBetaParams is [ToParams] for the SDK's Beta.Messages service and its tool runner.
func ToBetaParams(messages ...tooluse.Message) ([]anthropic.BetaMessageParam, error) {
	return convert("message", messages, func(m tooluse.Message) (p anthropic.BetaMessageParam, err error) {
		raw, err := encodeMessage(m)
		switch content := rawBlocks[anthropic.BetaContentBlockParamUnion](m.Content); m.Role {
		case "user":
			p.OfUser = &anthropic.BetaUserMessageParam{Content: content}
		case "assistant":
			p.OfAssistant = &anthropic.BetaAssistantMessageParam{Content: content}
		default:
			p.OfSystem = new(param.Override[anthropic.BetaSystemMessageParam](raw))
		}
		return p, err
	})
}

func encodeMessage(m tooluse.Message) (json.RawMessage, error) {
	if m.Role != "user" && m.Role != "assistant" && m.Role != "system" {
		return nil, fmt.Errorf("the role %q is not user, assistant or system", m.Role)
	}
	return m.MarshalJSON()
}

// rawBlocks returns blocks as params that marshal to the same JSON.
func rawBlocks[P param.ParamStruct, Ptr param.InferPtr[P]](blocks []tooluse.Block) []P {
	params := make([]P, len(blocks))
	for i, block := range blocks {
		params[i] = param.Override[P, Ptr](json.RawMessage(block.String()))
	}
	return params
}

// recode reads the JSON of from as a To.
func recode[To, From any](from From) (to To, err error) {
	data, err := json.Marshal(from)
	if err == nil {
		err = json.Unmarshal(data, &to)
	}
	return to, err
}

// convert maps a list, and names the item that fails by its noun and its index.
func convert[From, To any](noun string, list []From, f func(From) (To, error)) ([]To, error) {
	out := make([]To, len(list))
	for i, item := range list {
		var err error
		if out[i], err = f(item); err != nil {
			return nil, fmt.Errorf("anthropicsdk: %s %d: %w", noun, i, err)
		}
	}
	return out, nil
}
