import { isName, NAME_RULE } from '../../common/access/name';
import { Rule, Text } from '../../common/http/fields';

export const CategoryField = (description: string) =>
  Text(description, { optional: true, example: 'contact' }, Rule(NAME_RULE, isName));
