import {
  ChangeMessageVisibilityCommand,
  DeleteMessageCommand,
  SQSClient,
  SendMessageCommand,
} from '@aws-sdk/client-sqs';
import type { SqsMessage } from '../../events/s3.js';
import type { LakestepError } from '../../shared/errors.js';

const REASON_LIMIT = 4000;
/** SQS refuses most control characters, and a reason may quote any byte of a bad file. */
const REFUSED = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/** A pipeline's queue of upload events, and its dead-letter queue. */
export class UploadQueue {
  private readonly client = new SQSClient({
    maxAttempts: 5,
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 30_000 },
  });

  constructor(
    private readonly url: string,
    private readonly deadLetterUrl: string,
  ) {}

  /** Sets when the message is delivered again, unless it is acknowledged. */
  async delay({ receiptHandle }: SqsMessage, seconds: number): Promise<void> {
    await this.client.send(
      new ChangeMessageVisibilityCommand({
        QueueUrl: this.url,
        ReceiptHandle: receiptHandle,
        VisibilityTimeout: seconds,
      }),
    );
  }

  async acknowledge({ receiptHandle }: SqsMessage): Promise<void> {
    await this.client.send(new DeleteMessageCommand({ QueueUrl: this.url, ReceiptHandle: receiptHandle }));
  }

  /** The body stays as it came, so that the message can be sent back. The reason goes in its attributes. */
  async deadLetter({ body, messageId }: SqsMessage, { code, message }: LakestepError): Promise<void> {
    const text = (value: string): { DataType: string; StringValue: string } => ({
      DataType: 'String',
      StringValue: value.slice(0, REASON_LIMIT).replace(REFUSED, '\ufffd') || code,
    });
    const fifo = this.deadLetterUrl.endsWith('.fifo') && {
      MessageGroupId: 'uploads',
      MessageDeduplicationId: messageId,
    };
    await this.client.send(
      new SendMessageCommand({
        QueueUrl: this.deadLetterUrl,
        MessageBody: body,
        MessageAttributes: { code: text(code), reason: text(message) },
        ...fifo,
      }),
    );
  }
}
