// Package anthropicsdk joins tooluse to Anthropic's official Go SDK.
//
// [NewClient] makes a [tooluse.Client] of the SDK's request options, which is how
// a Runner reaches Amazon Bedrock, Vertex AI and Microsoft Foundry, or uses the
// SDK's profiles and identity federation:
//
//	client, err := anthropicsdk.NewClient(tooluse.ClientConfig{}, bedrock.WithConfig(awsConfig))
//
// The rest lets a program move over a piece at a time. [AddTools] puts a Registry
// into the SDK's tool runner, and [FromTools] the SDK's tools into a Registry.
// [FromMessages], [ToParams] and [ToBetaParams] carry a history across.
package anthropicsdk
