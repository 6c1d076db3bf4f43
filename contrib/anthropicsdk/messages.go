package anthropicsdk

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/packages/param"
	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"

	"github.com/tooluse/tooluse"
)

// FromMessages converts the SDK's messages, for [tooluse.NewConversation]. A param
// keeps all that the SDK would send. A response gives its Content as it now stands,
// with what the SDK has no field for. An edit to a nested field other than Input,
// such as Citations, is an error.
func FromMessages[M anthropic.MessageParam | anthropic.BetaMessageParam | anthropic.Message | anthropic.BetaMessage](
	messages ...M,
) ([]tooluse.Message, error) {
	return convert("message", messages, func(m M) (tooluse.Message, error) {
		switch m := any(m).(type) {
		case anthropic.Message:
			return fromResponse(m.Content)
		case anthropic.BetaMessage:
			return fromResponse(m.Content)
		}
		return recode[tooluse.Message](m)
	})
}

type responseBlock interface{ RawJSON() string }

// fromResponse reads the blocks, as the message's own JSON lacks later edits, and
// all the content of a stream that did not finish.
func fromResponse[B responseBlock](content []B) (tooluse.Message, error) {
	m := tooluse.Message{Role: "assistant"}
	for i, block := range content {
		var converted tooluse.Block
		data, err := currentJSON(block)
		if err == nil {
			err = json.Unmarshal(data, &converted)
		}
		if err != nil {
			return m, fmt.Errorf("block %d: %w", i, err)
		}
		m.Content = append(m.Content, converted)
	}
	return m, nil
}

// currentJSON returns the JSON that a block came as, with the fields that have
// changed since. The SDK's ToParam would ignore those.
func currentJSON[B responseBlock](block B) ([]byte, error) {
	data := []byte(cmp.Or(block.RawJSON(), "{}"))
	var original B
	if err := json.Unmarshal(data, &original); err != nil {
		return nil, err
	}
	before, err := recode[map[string]json.RawMessage](original)
	if err != nil {
		return nil, err
	}
	now, err := recode[map[string]json.RawMessage](block)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(now)) {
		value := now[name]
		if bytes.Equal(value, before[name]) {
			continue
		}
		// The SDK's nested unions marshal with the fields of every variant.
		if name != "input" && gjson.ParseBytes(value).Type == gjson.JSON {
			return nil, fmt.Errorf("its %q is unfinished or was changed; pass a param instead", name)
		}
		if data, err = sjson.SetRawBytes(data, name, value); err != nil {
			return nil, err
		}
	}
	return data, nil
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
